from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy import units as u
from astropy.wcs import WCS
from helpers import allow_warnings, galaxy, noisy_cube, write_cube

import voronoibin as vb
from voronoibin import plotting

SIGNAL, NOISE = galaxy()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def binned(mock):
    return vb.bin_cube(mock.hdus, 60, window=[5100, 5500])


@allow_warnings
@pytest.mark.parametrize(
    "signal", [SIGNAL, np.full((40, 50), 1e4), np.where(SIGNAL > 200, SIGNAL, 0)]
)
def test_no_neighbours_match(signal):
    binning = vb.bin_image(signal, NOISE, 30)
    colours = np.asarray(plotting.plot_bins(binning).images[0].get_array()) @ 256.0 ** np.arange(4)
    for dy, dx in (0, 1), (1, 0), (1, 1), (1, -1):
        same_colour, same_bin = (
            (a == np.roll(a, (dy, dx), (0, 1)))[1:, 1:-1] for a in (colours, binning.labels)
        )
        assert np.array_equal(same_colour, same_bin)


def test_outlines_of_a_case_worked_by_hand():
    ax = plotting.plot_outlines(vb.bin_image(np.ones((2, 4)), 1, 2), lw=3)
    segments = {
        tuple(ends[:2].ravel() + 0.5) for ends in ax.lines[0].get_xydata().reshape(-1, 3, 2)
    }
    assert segments == {(0, 0, 4, 0), (0, 2, 4, 2), (0, 0, 0, 2), (2, 0, 2, 2), (4, 0, 4, 2)}
    assert ax.lines[0].get_linewidth() == 3


def test_values_and_sky_axes(binned):
    values = np.arange(binned.binning.n_bins) * u.km / u.s
    ax = plotting.plot_values(binned, values, label="V")
    assert ax.coords[0].get_axislabel() == "Right ascension"
    assert np.array_equal(ax.images[0].get_array(), binned.binning.labels)
    ax = plotting.plot_values(binned, values, interpolate=True, colorbar=False)
    np.testing.assert_array_equal(
        ax.images[0].get_array().filled(np.nan), binned.binning.interpolate(values.value)
    )


def test_drawing_on_another_wcs_goes_through_the_sky(binned):
    other = WCS(binned.wcs.to_header())
    other.wcs.crpix += [10, 20]
    ax = plt.figure().add_subplot(projection=other)
    ax.imshow(np.zeros((70, 70)), origin="lower")
    line = plotting.plot_outlines(binned, ax).lines[0]
    np.testing.assert_allclose(
        (line.get_transform() - ax.transData).transform([[0, 0]]), [[10, 20]], atol=1e-6
    )
    assert len(plotting.plot_bins(binned, ax).collections) == 1
    ax.figure.canvas.draw()


def test_radius_is_in_arcseconds(binned):
    ax = plotting.plot_sn(binned, centre=(0, 0))
    assert ax.lines[0].get_xdata().max() == pytest.approx(0.2 * np.hypot(27, 35))


def test_delaunay_of_three_bins():
    binning = vb.bin_pixels([[0, 0], [1, 0], [0, 1]], np.ones(3), 1, 1)
    assert len(plotting.plot_delaunay(binning).lines[0].get_xdata()) == 9
    with pytest.raises(ValueError, match="at least three bins"):
        plotting.plot_delaunay(vb.bin_image([[1, 1]], 1, 1))


@pytest.mark.parametrize("dimensions", [1, 2])
def test_points_off_a_grid(dimensions):
    binning = vb.bin_pixels(np.random.default_rng(0).random((200, dimensions)), np.ones(200), 1, 1)
    image = plotting.plot_values(binning, np.arange(200)).images[0].get_array()
    assert len(np.unique(image.compressed())) > 190


def test_plot_command(cli, binned):
    binned.write("a.fits")
    np.savetxt("velocity.txt", np.arange(binned.binning.n_bins))
    flags = [
        "",
        "--kind bins",
        "--kind outlines",
        "--kind sn",
        "--kind delaunay",
        "--values sn",
        "--values velocity.txt --interpolate",
    ]
    for i, flag in enumerate(flags):
        assert cli("plot", "a.fits", "-o", f"{i}.png", *flag.split())[0] == 0
    assert len({path.read_bytes() for path in Path().glob("*.png")}) == len(flags)
    assert "one of the columns BIN, SN" in cli("plot", "a.fits", "-o", "x.png", "--values", "v")[2]


@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("shape", [(20, 20), (14, 36), (36, 14)])
def test_the_colour_bar_is_on_the_page_and_axes_may_be_in_arcseconds(shape, own_axes):
    binned = vb.bin_cube(vb.mock_galaxy(shape).hdus, 60)
    values = np.linspace(-120, 120, len(binned))
    ax = plt.subplots()[1] if own_axes else None
    ax = vb.plotting.plot_values(binned, values, ax, label="V", arcsec=True, centre=(4.5, 0.5))
    ax.figure.canvas.draw()
    assert ax.child_axes[0].yaxis.label.get_window_extent().x1 <= ax.figure.bbox.x1
    assert (ax.get_xlim()[0], ax.get_ylim()[0]) == pytest.approx((-1, -0.2))
    assert ax.get_xlabel() == "x (arcsec)"
    plt.close(ax.figure)


def test_chosen_spectra():
    binned = vb.bin_cube(vb.mock_galaxy((12, 14)).hdus, 60, window=[5100, 5300], redshift=0.01)
    ax = vb.plotting.plot_spectra(binned, [4, 1], offset=2, lw=2)
    flux = binned.flux.value[1]
    np.testing.assert_allclose(ax.lines[1].get_ydata(), flux / np.median(flux) + 2)
    assert (ax.lines[1].get_label(), ax.lines[1].get_linewidth()) == ("Bin 1", 2)
    assert ax.patches[0].get_window_extent().x0 == pytest.approx(
        ax.transData.transform((5151, 0))[0]
    )
    plt.close(ax.figure)
    ax = vb.plotting.plot_spectra(binned, [4, 1])
    assert np.median(ax.lines[1].get_ydata()) > ax.lines[0].get_ydata().max()
    assert ax.get_ylabel() == "Normalised flux + offset"
    plt.close(ax.figure)


@allow_warnings
def test_info_suggests_windows_clear_of_the_sky(cli):
    flux, variance = noisy_cube((400, 12, 15))
    flux[20:260:15] += 300  # residuals that the variance does not show
    variance[330::10] *= 50
    write_cube("a.fits", {"DATA": flux, "STAT": variance})
    status, out, _ = cli(
        "info", "a.fits", "--window", 4600, 4690, "--redshift", 0.1, "--plot", "a.png"
    )
    low, high = (1.1 * float(word) for word in out.split("Cleanest:")[1].split()[1:3])
    assert (status, low > 5490, high < 5660, round(high - low, -1)) == (0, True, True, 100)
    assert plt.imread("a.png").std() > 0.1
