import numpy as np
import pytest
from astropy import units as u
from helpers import SKY, allow_warnings, array_cube, hdu_list, noisy_cube, warns

import voronoibin as vb

FLUX, VARIANCE = noisy_cube()
ONE_BIN = np.zeros((2, 2), int)


def flat(levels, channels=6):
    return np.tile(np.array(levels, float), (channels, 1, 1))


def test_flux_is_conserved():
    binned = vb.bin_cube(FLUX * u.Jy, 25, variance=VARIANCE * u.Jy**2)
    assert 5 < binned.binning.n_bins < 100
    assert (binned.flux.unit, binned.variance.unit) == (u.Jy, u.Jy**2)
    np.testing.assert_allclose(binned.flux.value.sum(axis=0), FLUX.sum(axis=(1, 2), dtype=float))
    np.testing.assert_allclose(
        binned.variance.value.sum(axis=0), VARIANCE.sum(axis=(1, 2), dtype=float)
    )


@pytest.mark.parametrize(("combine", "flux", "variance"), [("sum", 10, 4), ("mean", 2.5, 0.25)])
def test_four_spaxels_of_variance_one(combine, flux, variance):
    binned = vb.coadd(array_cube(flat([[1, 2], [3, 4]]), 1), ONE_BIN, combine=combine)
    assert (binned.flux == flux).all()
    assert (binned.variance == variance).all()
    assert (binned.weights == flux / 10).all()


@pytest.mark.parametrize("weighting", ["uniform", "optimal"])
@pytest.mark.parametrize("combine", ["sum", "mean"])
def test_recorded_weights_reproduce_the_spectra(weighting, combine):
    binned = vb.bin_cube(FLUX, 25, variance=VARIANCE, weighting=weighting, combine=combine)
    for label in range(binned.binning.n_bins):
        weights = np.where(binned.binning.labels == label, binned.weights, 0)
        np.testing.assert_allclose(binned.flux[label], (weights * FLUX).sum(axis=(1, 2)))
        np.testing.assert_allclose(binned.variance[label], (weights**2 * VARIANCE).sum(axis=(1, 2)))
    sn = binned.flux.mean(axis=1) / np.sqrt(binned.variance.mean(axis=1))
    np.testing.assert_allclose(sn, binned.binning.sn)


@pytest.mark.parametrize("spoil", ["flux", "variance", "mask"])
def test_losing_the_brightest_spaxel_leaves_no_dip(spoil):
    arrays = {
        "flux": flat([[1, 2], [3, 14]]),
        "variance": flat(np.ones((2, 2))),
        "mask": flat(ONE_BIN),
    }
    arrays[spoil][2, 1, 1] = {"flux": np.nan, "variance": -1, "mask": 1}[spoil]
    binned = vb.coadd(array_cube(**arrays), ONE_BIN)
    np.testing.assert_allclose(binned.flux, 20)
    np.testing.assert_allclose(binned.variance[0], [4, 4, 3 / 0.3**2, 4, 4, 4])
    np.testing.assert_allclose(binned.coverage[0], [1, 1, 0.3, 1, 1, 1], rtol=1e-6)


@pytest.mark.parametrize(
    ("levels", "flux", "variance"),
    [
        ([[-1, -1], [-1, -5]], -4, 3 * (4 / 3) ** 2),  # no positive signal: by pixel count
        ([[5, 5], [5, -1]], 15, 3),  # a negative spaxel is not made up for
        ([[0, 0], [0, 9]], 0, 3 * (4 / 3) ** 2 + 81),  # all signal lost: the error covers the dip
    ],
)
def test_missing_voxels_where_the_signal_is_not_positive(levels, flux, variance):
    cube = flat(levels)
    cube[2, 1, 1] = np.nan
    binned = vb.coadd(array_cube(cube, 1), ONE_BIN)
    np.testing.assert_allclose([binned.flux[0, 2], binned.variance[0, 2]], [flux, variance])


def test_a_channel_without_data_is_nan():
    cube = flat([[1, 2], [3, 4]])
    cube[1, 0] = np.nan
    binned = vb.coadd(array_cube(cube, 1), [[0, 0], [1, -1]])
    for values in (binned.flux, binned.variance, np.where(binned.coverage, 1, np.nan)):
        assert np.argwhere(np.isnan(values)).tolist() == [[0, 1]]


def test_label_maps():
    cube = flat([[1, 2], [3, np.nan]])
    with warns("renumbered"), warns("1 have no data"):
        binned = vb.coadd(array_cube(cube, 1), [[7, 3], [7, 5]])
    np.testing.assert_array_equal(binned.flux[:, 0], [2, np.nan, 4])
    assert binned.binning.flags.tolist() == [0, vb.BinFlag.SHORT, 0]
    assert vb.coadd(array_cube(cube, 1), [[0, 1], [1, -1]]).binning.flags.tolist() == [
        0,
        vb.BinFlag.SPLIT,
    ]
    with pytest.raises(ValueError, match="whole numbers"):
        vb.coadd(array_cube(cube, 1), ONE_BIN + 0.5)
    with pytest.raises(ValueError, match=r"shape \(3, 3\), but the cube has \(2, 2\)"):
        vb.coadd(array_cube(cube, 1), vb.bin_image(np.ones((3, 3)), 1, 1))


@pytest.mark.parametrize("combine", ["sum", "mean"])
@pytest.mark.parametrize("lazy", [False, True])
def test_painted_cube_holds_the_mean_of_each_bin(combine, lazy):
    mask = np.zeros(FLUX.shape[1:], bool)
    mask[0, 0] = True
    binned = vb.bin_cube(
        hdu_list({"DATA": FLUX, "STAT": VARIANCE}), 25, combine=combine, mask=mask, unit="Jy"
    )
    flux, variance = (binned.to_spectral_cube(q, lazy=lazy) for q in ("flux", "variance"))
    members = binned.binning.labels == binned.binning.labels[1, 1]
    np.testing.assert_allclose(
        flux.filled_data[:, 1, 1].value, FLUX[:, members].mean(axis=1, dtype=float)
    )
    np.testing.assert_allclose(
        variance.filled_data[:, 1, 1].value,
        VARIANCE[:, members].sum(axis=1, dtype=float) / members.sum() ** 2,
    )
    assert np.isnan(flux.filled_data[:, 0, 0]).all()
    assert (flux.unit, variance.unit, flux.wcs.wcs.ctype[2]) == (u.Jy, u.Jy**2, "AWAV")
    assert u.allclose(flux.spectral_axis, binned.spectral_axis)
    np.testing.assert_allclose(flux.wcs.celestial.pixel_to_world_values(1, 2), [30, -20])


@allow_warnings
def test_painting_without_a_wcs():
    assert vb.coadd(array_cube(flat(ONE_BIN + 1), 1), ONE_BIN).to_spectral_cube().shape == (6, 2, 2)
    with pytest.raises(ValueError, match="linear or logarithmic"):
        vb.coadd(vb.read_cube(flat(ONE_BIN + 1), variance=1), ONE_BIN).to_spectral_cube()


def test_an_unknown_option_is_named():
    with pytest.raises(TypeError, match="unexpected keyword argument 'windows'"):
        vb.bin_cube(FLUX, 25, variance=VARIANCE, windows=[1, 2])


def test_missing_voxels_when_binning_on_a_line():
    # The continuum is in one spaxel, and the line mostly in the other.
    truth = flat([[10, 1]], 60)
    truth[28:33] += [1, 10]
    flux = truth.copy()
    flux[[5, 20, 30], 0, 0] = np.nan
    cube = array_cube(flux, 1)
    line = {"window": [5056, 5064], "continuum": [[5000, 5030], [5090, 5118]]}
    binned = vb.bin_cube(cube, n_bins=1, **line)
    staged = vb.coadd(cube, vb.bin_image(*vb.signal_noise(cube, **line), n_bins=1))
    for result in binned, staged, vb.apply_binning(binned, array_cube(flux, 1), **line):
        np.testing.assert_allclose(result.flux[0], truth.sum(axis=(1, 2)))


def test_masks_of_every_shape_reach_the_right_stage():
    bits = np.zeros(FLUX.shape[1:], int)
    bits[0, :2] = 1, 2
    assert np.argwhere(
        vb.bin_cube(FLUX, 25, variance=VARIANCE, mask=bits, mask_bits=[1]).binning.labels < 0
    ).tolist() == [[0, 1]]
    rows = vb.bin_cube(
        FLUX[:, 6].T,
        25,
        variance=VARIANCE[:, 6].T,
        positions=np.arange(15),
        mask=np.arange(60) == 7,
    )
    assert np.flatnonzero(np.isnan(rows.flux[0])).tolist() == [7]


def test_optical_velocities_are_painted_and_saved(tmp_path):
    cards = SKY | {
        "CTYPE3": "VOPT-F2W",
        "CRVAL3": 3e6,
        "CRPIX3": 1,
        "CDELT3": 5e4,
        "RESTFRQ": 1.42e9,
    }
    binned = vb.bin_cube(hdu_list({"DATA": FLUX, "STAT": VARIANCE}, cards), 25)
    binned.write(tmp_path / "a.fits")
    assert u.allclose(
        vb.BinnedCube.read(tmp_path / "a.fits").to_spectral_cube().spectral_axis,
        binned.spectral_axis,
    )
