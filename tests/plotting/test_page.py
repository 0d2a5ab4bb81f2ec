"""The interactive page, in a real browser without a network."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from helpers import AWAV, SKY, galaxy, hdu_list, noisy_cube

import voronoibin as vb
from voronoibin.plotting.page._content import ERROR_STEP, FLUX_STEP, packed

pytest.importorskip("bokeh")
NASTY = "</script><b>x $$y$$"
FLUX, VARIANCE = noisy_cube((120, 14, 25))
FLUX[50:53] = np.nan
TURNED = SKY | AWAV | {"PC1_1": 0.8, "PC1_2": -0.6, "PC2_1": 0.6, "PC2_2": 0.8, "BUNIT": NASTY}
MODEL = "Bokeh.documents[0].get_model_by_name('{}')"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    names = "chromium", "chromium-browser", "google-chrome"
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def opened(browser):
    """Open a file. In the end, the page must have made no complaint and no request."""
    context, problems = browser.new_context(offline=True), []

    def open_page(path):
        page = context.new_page()
        page.on("console", lambda said: said.type == "error" and problems.append(said.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda asked: asked.url[:4] == "http" and problems.append(asked.url))
        page.goto(Path(path).absolute().as_uri())
        page.frames[-1].wait_for_function(
            f"window.Bokeh?.documents[0] && {MODEL.format('caption')}.text"
        )
        return page

    yield open_page
    context.close()
    assert not problems


def place_of(page, x, y):
    return page.evaluate(f"""() => {{
        const view = Bokeh.index.find_one({MODEL.format("map")})
        const {{left, top}} = view.canvas_view.el.getBoundingClientRect()
        return [left + view.frame.x_scale.compute({x}), top + view.frame.y_scale.compute({y})]
    }}""")


def shown_bin(page):
    return int(re.match(r"Bin (\d+)", page.evaluate(MODEL.format("caption") + ".text"))[1])


def shown(page, source, column):
    return np.array(page.evaluate(f"Array.from({MODEL.format(source)}.data.{column})"), float)


def test_a_click_shows_that_bins_own_numbers(opened, tmp_path):
    source = hdu_list({"DATA": FLUX, "STAT": VARIANCE}, TURNED, {"OBJECT": NASTY})
    binned = vb.bin_cube(source, 25, window=[5020, 5080])
    labels, velocity = binned.binning.labels, np.arange(len(binned)) - 9.0
    (path,) = binned.export("html", tmp_path / "a.html", values={NASTY: velocity * u.km / u.s})
    page = opened(path)
    for x, y in (1, 12), (23, 2), (11, 6):
        page.mouse.click(*place_of(page, x, y))
        page.wait_for_timeout(400)  # or the next would be a double click
        index, error = labels[y, x], np.sqrt(binned.variance.value[labels[y, x]])
        assert page.get_by_text(
            re.compile(rf"Bin {index} .* value {velocity[index]:.0f}")
        ).is_visible()
        assert (
            f"{binned.binning.n_pixels[index]} spaxels · S/N {binned.binning.sn[index]:.1f}"
            in page.evaluate(MODEL.format("caption") + ".text")
        )
        assert shown_bin(page) == index
        np.testing.assert_allclose(
            (shown(page, "chosen", "flux") - binned.flux.value[index]) / error, 0 * error, atol=0.1
        )
        np.testing.assert_allclose(shown(page, "chosen", "error"), error, rtol=0.011)
    page.get_by_text("Hold to compare").click()
    before = shown(page, "chosen", "flux")
    page.keyboard.press("ArrowRight")
    assert shown_bin(page) == next(label for label in labels[6, 11:] if label != labels[6, 11])
    np.testing.assert_array_equal(shown(page, "held", "flux"), before)
    assert page.title() == page.locator("h2").inner_text() == f"{NASTY} · the HDUList"
    assert page.locator("option").nth(1).inner_text() == f"{NASTY} (km / s)"


def test_images_and_tables_get_the_map_alone(opened, cli):
    signal, noise = galaxy((12, 20))
    y, x = np.indices(signal.shape).reshape(2, -1)
    fits.writeto("<b>x.fits", signal)
    Table([x, y, signal.ravel(), noise.ravel()], names=["x", "y", "flux", "err"]).write("t.csv")
    assert cli("bin", "<b>x.fits", "--sigma", 20, "--target-sn", 50, "-o", "a.fits")[0] == 0
    assert cli("bin", "t.csv", "--target-sn", 50, "-o", "b.csv", "--plot", "c.html")[0] == 0
    Path("v.txt").write_text("\n".join(["1,5"] * vb.read_binning("a.fits").n_bins))
    assert cli("view", "a.fits", "-o", "a.html", "--values", "v.txt")[::2] == (0, "")
    assert cli("view", "b.csv", "-o", "b.html")[::2] == (0, "")
    of_table = Table.read("b.csv")["bin"].reshape(signal.shape)
    for name, labels in ("a", vb.read_binning("a.fits").labels), ("b", of_table), ("c", of_table):
        page = opened(f"{name}.html")
        page.mouse.click(*place_of(page, 16, 2))
        page.wait_for_timeout(400)
        assert shown_bin(page) == labels[2, 16]
        assert page.title() == {"a": "<b>x.fits", "b": "b.csv", "c": "t.csv"}[name]


def test_a_notebook_shows_it(opened, tmp_path):
    frame = vb.bin_cube(hdu_list({"DATA": FLUX, "STAT": VARIANCE}), 25).view()._repr_html_()
    (tmp_path / "a.html").write_text(f"<meta charset='utf-8'>{frame}", "utf-8")
    assert shown_bin(opened(tmp_path / "a.html").frames[1]) >= 0


@pytest.mark.parametrize("scale", [1e-30, 1, 1e20])
@pytest.mark.parametrize("sn", [3, 1e4, 1e12])
def test_rounding_is_under_a_tenth_of_the_error(scale, sn):
    random = np.random.default_rng(0)
    error = scale * 10 ** random.uniform(-3, 3, 1000)
    flux = error * sn * random.standard_normal(1000)
    steps, errors = packed(flux, error**2)
    assert (abs(steps * FLUX_STEP * np.exp(errors * ERROR_STEP) - flux) < 0.1 * error).all()


def test_too_much_for_a_page(cli, monkeypatch):
    monkeypatch.setattr("voronoibin.plotting.page._page._MOST_VALUES", 1000)
    vb.bin_cube(hdu_list({"DATA": FLUX, "STAT": VARIANCE}), n_bins=20).write("a.fits")
    assert "channels or fewer with --spectral-range" in cli("view", "a.fits", "-o", "a.html")[2]
    assert not Path("a.html").exists()
    assert cli("view", "a.fits", "-o", "a.html", "--spectral-range", 5000, 5080)[0] == 0
