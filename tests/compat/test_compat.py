"""The two replacements, called as scripts for the originals call them."""

import inspect

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import allow_warnings, galaxy, plain_sn

from voronoibin.compat import PowerBin, voronoi_2d_binning

pytestmark = allow_warnings
SIGNAL, NOISE = (values.ravel() for values in galaxy())
Y, X = np.indices((40, 50)).reshape(2, -1)  # integers
XY, CAPACITY = np.column_stack([X, Y]), (SIGNAL / NOISE) ** 2


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "options", [{}, {"wvt": False}, {"cvt": False}, {"pixelsize": 1, "seed": 5}]
)
def test_vorbin_return_values(options, capsys):
    plt.close("all")
    number, x_gen, y_gen, x_bar, y_bar, sn, n_pixels, scale = voronoi_2d_binning(
        X, Y, SIGNAL, noise=NOISE, target_sn=40, plot=False, **options
    )
    assert np.array_equal(
        (np.hypot(X[:, None] - x_gen, Y[:, None] - y_gen) / scale).argmin(axis=1), number
    )
    assert np.array_equal(n_pixels, np.bincount(number))
    np.testing.assert_allclose([x_bar, y_bar], [np.bincount(number, v) / n_pixels for v in (X, Y)])
    np.testing.assert_allclose(sn, plain_sn(number, SIGNAL, NOISE))
    if False in options.values():
        assert (scale == 1).all()
    else:
        assert np.median(scale / np.sqrt(n_pixels / sn)) == pytest.approx(1, abs=0.02)
    assert not plt.get_fignums()
    assert capsys.readouterr().out == ""


def test_vorbin_sn_func_plot_and_message(capsys):
    def photon_sn(index, signal, noise):
        assert (len(index), index.dtype.kind, len(noise)) == (index.size, "i", 2000)
        return np.sqrt(signal[index].sum())

    result = voronoi_2d_binning(
        list(X), list(Y), list(SIGNAL), list(NOISE), 50, sn_func=photon_sn, quiet=False
    )
    np.testing.assert_allclose(result[5] ** 2, np.bincount(result[0], SIGNAL))
    assert np.median(result[5]) == pytest.approx(50, rel=0.05)
    assert len(plt.gcf().axes) == 2
    assert f"{len(result[5])} bins" in capsys.readouterr().out


def test_vorbin_at_the_extremes():
    assert len(set(voronoi_2d_binning(X, Y, SIGNAL, NOISE, 0.1, plot=False)[0])) == 2000
    with pytest.raises(ValueError, match="no part of the field"):
        voronoi_2d_binning(X, Y, SIGNAL, NOISE, 1e4, plot=False)


@pytest.mark.parametrize(
    ("name", "value"),
    [(name, value) for name in ("x", "signal", "noise") for value in (np.nan, np.inf, np.ma.masked)]
    + [("noise", 0), ("noise", -1)],
)
def test_vorbin_refuses_a_bad_pixel(name, value):
    columns = {"x": X, "y": Y, "signal": SIGNAL, "noise": NOISE}
    columns[name] = np.ma.array(columns[name], float, copy=True)
    columns[name][7] = value
    with pytest.raises(ValueError, match="first at index 7"):
        voronoi_2d_binning(**columns, target_sn=40, plot=False)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("target", [1600, 1e9])
def test_powerbin_refuses_a_bad_pixel(value, target):
    bad = np.arange(len(XY)) == 7
    each, xy = np.where(bad, value, CAPACITY), np.where(bad[:, None], value, XY)
    for arguments in (XY, each), (XY, lambda index: each[index].sum()), (xy, CAPACITY):
        with pytest.raises(ValueError, match="first at index 7"):
            PowerBin(*arguments, target, verbose=0)


@pytest.mark.parametrize(
    ("capacity", "options"),
    [
        (CAPACITY, {}),
        (CAPACITY, {"regul": False, "pixelsize": 1.0}),
        (CAPACITY * (X % 3 > 0), {"maxiter": 5}),
        (CAPACITY - 8, {}),
        (lambda index, values: values[index].sum(), {"args": (CAPACITY,)}),
    ],
)
def test_powerbin_attributes(capacity, options):
    result = PowerBin(XY, capacity, 1600, verbose=0, **options)
    each = CAPACITY if callable(capacity) else capacity
    power = np.sum((XY[:, None] - result.xybin) ** 2, axis=2) - result.rbin**2
    assert np.array_equal(power.argmin(axis=1), result.bin_num)
    assert np.array_equal(result.npix, np.bincount(result.bin_num))
    assert np.array_equal(result.single, result.npix == 1)
    np.testing.assert_allclose(result.pixel_capacity, each)
    np.testing.assert_allclose(result.bin_capacity, np.bincount(result.bin_num, each))
    several = result.bin_capacity[~result.single]
    assert result.rms_frac == pytest.approx(100 * several.std(ddof=1) / several.mean())
    assert result.rms_frac < 20


@pytest.mark.parametrize(("scale", "target"), [("raw", 1600), ("sqrt", 40)])
def test_powerbin_plot(scale, target):
    PowerBin(XY, CAPACITY, target_capacity=1600).plot(capacity_scale=scale, ylabel="S/N")
    assert f"Target {target}" in plt.gcf().axes[1].get_legend_handles_labels()[1]


def test_powerbin_at_the_extremes():
    assert PowerBin(XY, CAPACITY, 0.01, verbose=0).single.all()
    assert PowerBin(XY, np.zeros(2000), 25, verbose=0).bin_capacity.tolist() == [0]
    assert PowerBin(XY, CAPACITY, 1e9, verbose=0).npix.tolist() == [2000]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_signatures_match_the_originals():
    vorbin, powerbin = (
        pytest.importorskip("vorbin.voronoi_2d_binning"),
        pytest.importorskip("powerbin"),
    )

    def defaults(function):
        parameters = inspect.signature(function).parameters.values()
        return [(p.name, p.default) for p in parameters if p.name != "covariance"]

    assert defaults(voronoi_2d_binning) == defaults(vorbin.voronoi_2d_binning)
    assert defaults(PowerBin) == defaults(powerbin.PowerBin)
    assert defaults(PowerBin.plot) == defaults(powerbin.PowerBin.plot)
