"""What a first run shows: its summary, its advice and its figure."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from helpers import allow_warnings
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import voronoibin as vb
from voronoibin.cli._report import summary
from voronoibin.noise._sky_residual import BLANK_SKY, SKY_REGION, WHOLE_FIELD
from voronoibin.plotting import plot_summary, summary_lines
from voronoibin.plotting._summary import _sky_remedy


@pytest.fixture
def source_on_sky():
    y, x = np.indices((80, 100))
    light = 30 * np.exp(-((x - 30) ** 2 + (y - 50) ** 2) / 50)
    return vb.bin_image(light + np.random.default_rng(0).normal(size=light.shape), 1, 20)


@allow_warnings
def test_the_summary_and_the_figure_count_the_same_bins(source_on_sky):
    total, short = source_on_sky.labels.max() + 1, source_on_sky.short.sum()
    assert 1 < short < total
    title = plot_summary(source_on_sky, Figure()).axes[0].get_title()
    assert title.startswith(f"{total} bins, with {short} short")
    assert summary_lines(source_on_sky)["Bins"].startswith(f"{total}, with {short} flagged")


@allow_warnings
def test_the_figure_is_cropped_to_the_source_and_its_sky_is_plain(source_on_sky):
    filled, _, outlined = plot_summary(source_on_sky, Figure()).axes
    is_sky = source_on_sky.short[source_on_sky.labels]
    y, x = np.nonzero(~is_sky)
    for ax in filled, outlined:
        for (low, high), cells in (ax.get_xlim(), x), (ax.get_ylim(), y):
            assert cells.min() - 6 < low < cells.min()
            assert cells.max() < high < cells.max() + 6
    assert len(np.unique(np.asarray(filled.images[0].get_array())[is_sky], axis=0)) == 1
    assert np.nanmax(outlined.lines[0].get_xdata()) == x.max() + 0.5


@allow_warnings
def test_cropped_maps_on_the_sky_ask_no_room_for_what_is_cropped_off(source_on_sky):
    wcs = WCS({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1e-4, "CDELT2": 1e-4})
    figure = plot_summary(source_on_sky, Figure((15, 4.4), layout="constrained"), wcs=wcs)
    ax = figure.axes[0]
    room = ax.get_tightbbox(FigureCanvasAgg(figure).get_renderer())
    assert room.height < 1.3 * ax.bbox.height


@allow_warnings
def test_the_advice_for_a_radio_line_can_be_pasted(cli):
    y, x = np.indices((24, 24))
    line = np.exp(-((np.arange(60) - 30) ** 2) / 8)[:, None, None]
    flux = 6 * line * np.exp(-((x - 12) ** 2 + (y - 12) ** 2) / 30)
    flux += np.random.default_rng(0).normal(size=flux.shape)
    cards = {"CTYPE3": "VRAD", "CUNIT3": "km/s", "CRPIX3": 1, "CRVAL3": -300, "CDELT3": 10}
    fits.writeto("co.fits", flux, fits.Header(cards))
    command = "bin", "co.fits", "--sigma", 1, "--overwrite", "-o", "out.fits", "--target-sn"
    status, _, error = cli(*command, 10)
    advice = "give --window -305.0 295.0 with --continuum none"
    assert status == 1
    assert advice in error
    assert advice in cli(*command, 1)[1]
    status, said, _ = cli(*command, 10, *re.sub("give|with ", "", advice).split())
    assert status == 0
    assert "Hint" not in said


@pytest.mark.parametrize(
    ("measured_on", "treatment", "remedy"),
    [
        (WHOLE_FIELD, "noise", "some blank sky as sky_region with sky_residual='subtract'"),
        (WHOLE_FIELD, "subtract", "some blank sky as sky_region"),
        (BLANK_SKY, "noise", "sky_residual='subtract'"),
        (SKY_REGION, "subtract", ""),
    ],
)
def test_no_remedy_for_the_sky_is_advised_that_was_already_used(measured_on, treatment, remedy):
    record = SimpleNamespace(found={"sky_measured_on": measured_on}, sky_treatment=treatment)
    assert _sky_remedy(record).removeprefix(", or give ") == remedy


def test_a_printed_result_has_the_commands_summary_and_warnings():
    hdus = vb.mock_galaxy((16, 16)).hdus
    hdus["STAT"].data /= 9
    with pytest.warns(vb.VoronoibinWarning) as given:
        binned = vb.bin_cube(hdus, 200)
    assert set(summary(binned).splitlines()) <= set(str(binned).splitlines())
    for warning in given:
        assert str(binned).count(str(warning.message)) == 1
