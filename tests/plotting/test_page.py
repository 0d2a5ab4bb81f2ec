"""The interactive page, in a real browser without a network."""

import json
import re
import shutil
import socket
import subprocess
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import Table
from helpers import AWAV, SKY, galaxy, hdu_list, noisy_cube, warns

import voronoibin as vb
from voronoibin.plotting.page._page import ERROR_STEP, FLUX_STEP, packed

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
    pages, problems = [], []

    def open_page(path, **device):
        pages.append(page := browser.new_page(offline=True, **device))
        page.on("console", lambda said: said.type == "error" and problems.append(said.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda asked: asked.url[:4] == "http" and problems.append(asked.url))
        page.goto(Path(path).absolute().as_uri())
        page.frames[-1].wait_for_function(
            f"window.Bokeh?.documents[0] && {MODEL.format('caption')}.text"
        )
        return page

    yield open_page
    for page in pages:
        page.close()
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
        assert (
            page.get_by_text(f"Bin {index} · {NASTY} = {velocity[index]:.0f} km/s").count() == 2
        )  # the caption and the hover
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
    np.testing.assert_array_equal(shown(page, "held", "flux[0]"), before)
    assert page.title() == page.locator("h2").inner_text() == f"{NASTY} · the HDUList"
    assert page.locator("option").nth(1).inner_text() == f"{NASTY} (km/s)"


def test_images_and_tables_get_the_map_alone(opened, cli):
    signal, noise = galaxy((12, 20))
    y, x = np.indices(signal.shape).reshape(2, -1)
    fits.writeto("<b>x.fits", signal)
    Table([x, y, signal.ravel(), noise.ravel()], names=["x", "y", "flux", "err"]).write("t.csv")
    assert cli("bin", "<b>x.fits", "--sigma", 20, "--target-sn", 50, "-o", "a.fits")[0] == 0
    assert cli("bin", "t.csv", "--target-sn", 50, "-o", "b.csv", "--plot", "c.html")[0] == 0
    Path("v.txt").write_text("\n".join(["1,5"] * vb.read_binning("a.fits").n_bins))
    assert "taken in the order" in cli("view", "a.fits", "-o", "a.html", "--values", "v.txt")[2]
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
    steps, errors = packed(flux[None], error[None] ** 2)
    assert (abs(steps * FLUX_STEP * np.exp(errors * ERROR_STEP) - flux) < 0.1 * error).all()


def test_too_much_for_a_page(cli, monkeypatch):
    monkeypatch.setattr("voronoibin.plotting.page._page._MOST_VALUES", 1000)
    vb.bin_cube(hdu_list({"DATA": FLUX, "STAT": VARIANCE}), n_bins=20).write("a.fits")
    assert re.search(r"are cut to [45]\d channels", cli("view", "a.fits", "-o", "a.html")[2])
    assert "are cut to" in Path("a.html").read_text("utf-8")
    assert cli("view", "a.fits", "-o", "b.html", "--spectral-range", 5000, 5080)[::2] == (0, "")


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    """A radio cube in B1950 at a right ascension of 0, with a sharp line and awkward values."""
    flux = FLUX.copy()
    flux[100] *= 30
    cards = SKY | {"CRVAL1": -1.0, "EQUINOX": 1950.0, "CTYPE3": "FREQ", "CUNIT3": "Hz"}
    cards |= {"CRVAL3": 1.42e9, "CDELT3": 1e5, "CRPIX3": 1.0}
    with warns("partly outside"):
        source = hdu_list({"DATA": flux, "STAT": VARIANCE}, cards)
        binned = vb.bin_cube(
            source, 25, window=[1.41e9, 1.424e9], covariance=vb.GaussianCovariance(0.1)
        )
    n = np.arange(len(binned))
    values = {"bin": n, "v": np.where(n == 1, np.nan, np.linspace(-59, 318, len(n)))}
    values |= {"cz": 25781 + 0 * n, "rare": n == 3}
    return binned, binned.export("html", tmp_path_factory.mktemp("a") / "a.html", values=values)[0]


def value(page, name, attribute):
    return page.evaluate(f"{MODEL.format(name)}.{attribute}")


def test_holding_and_zooming(opened, rich):
    binned, page = rich[0], opened(rich[1])
    assert value(page, "plot", "y_range.end") > np.nanmax(binned.flux.value[shown_bin(page)])
    held = []
    for _ in range(3):
        held.append(f"Bin {shown_bin(page)}")
        page.get_by_text("Hold to compare").click()
        page.keyboard.press("ArrowRight")
    assert value(page, "held", "data.label") == held
    assert len(set(value(page, "held outlines", "data.colour"))) == 3
    page.get_by_role("checkbox").nth(1).click()
    assert np.nanmedian(shown(page, "held", "flux[1]")) == pytest.approx(1, abs=0.01)
    value(page, "plot", "x_range.setv({start: 1.42, end: 1.423})")
    page.keyboard.press("ArrowLeft")
    assert value(page, "plot", "y_range.end") < 2
    page.get_by_text("Clear").click()
    assert value(page, "held", "data.label") == []


def test_colours_and_words(opened, rich):
    page = opened(rich[1])
    assert page.locator("option:checked").inner_text() == "v"
    assert value(page, "low", "value") == "-" + value(page, "high", "value")
    assert value(page, "map", "background_fill_color") != "white"
    value(page, "high", "value = '-58'")
    assert value(page, "note", "text").startswith(f"{len(rich[0]) - 2} bins are beyond")
    page.locator("select").select_option(label="rare")
    assert (value(page, "low", "value"), value(page, "high", "value")) == ("0", "1")
    page.locator("select").select_option(label="Flags")
    assert "sound" in value(page, "note", "text")
    page.locator("select").select_option(label="cz")
    page.mouse.move(*place_of(page, 11, 6))
    page.get_by_text("cz = 25781").nth(1).wait_for()
    assert re.search(r"RA 35\d\.\d{6}.*B1950", value(page, "caption", "text"))
    assert "GHz" in value(page, "plot", "below[0].axis_label.text")
    assert page.get_by_text("lies partly outside").is_visible()
    assert page.get_by_text("a Gaussian correlation").is_visible()
    assert rich[0].table["ra"].min() > 358 * u.deg


def test_a_range_of_flux_that_the_user_set_is_kept(opened, rich):
    page = opened(rich[1])
    first, whole = shown_bin(page), value(page, "plot", "y_range.end")
    page.mouse.move(900, 300)
    page.mouse.wheel(0, -400)
    page.wait_for_function(f"{MODEL.format('plot')}.y_range.end < {whole}")
    zoomed = value(page, "plot", "y_range.start"), value(page, "plot", "y_range.end")
    for key in "ArrowRight", "ArrowUp":
        page.keyboard.press(key)
        assert shown_bin(page) != first
        assert (value(page, "plot", "y_range.start"), value(page, "plot", "y_range.end")) == zoomed
    page.evaluate(f"Bokeh.index.find_one({MODEL.format('plot')}).reset()")
    after_reset = value(page, "plot", "y_range.end")
    assert after_reset > np.nanmax(shown(page, "chosen", "flux"))
    page.keyboard.press("ArrowUp")
    assert value(page, "plot", "y_range.end") != after_reset


def test_a_click_on_a_held_spectrum_hides_nothing(opened, rich):
    page = opened(rich[1])
    for _ in range(2):
        page.get_by_text("Hold to compare").click()
        page.keyboard.press("ArrowRight")
    page.wait_for_timeout(300)
    place = page.evaluate(f"""() => {{
        const {{x, y, height}} = Bokeh.index.find_one({MODEL.format("held legend")}).el
            .getBoundingClientRect()
        return [x + 30, y + height / 2]
    }}""")
    page.mouse.click(*place)
    assert value(page, "held legend", "visible")
    assert all(value(page, "plot", "renderers.map((each) => each.visible)"))


def test_awkward_values_and_their_errors(opened, tmp_path):
    binned = vb.bin_cube(hdu_list({"DATA": FLUX, "STAT": VARIANCE}, AWAV | {"BUNIT": "Jy"}), 25)
    n = np.arange(len(binned))
    light = np.linspace(1.2341e41, 9e41, len(n))
    values = {
        "Flags": 100 - 7.5 * n,
        "L_Ha": light * u.erg / u.s,
        "L_error_Ha": (3e32 + 0 * n) * u.W,
    }
    page = opened(binned.export("html", tmp_path / "a.html", values=values)[0])
    value(page, "number", "value = 0")
    assert "Bin 0 · L_Ha = 1.234e+41 ± 3e+39 erg/s ·" in value(page, "caption", "text")
    assert value(page, "bar", "title.text") == "L_Ha (erg/s)"
    for end, limit in ("low", "-1.25e+41"), ("high", "1e42"):
        box = page.get_by_placeholder(end)
        box.fill(limit)
        box.press("Enter")
        assert box.evaluate("(box) => box.scrollWidth <= box.clientWidth")
    places = page.evaluate(f"Array.from({MODEL.format('paint')}.data_source.data.image[0])")
    expected = (light[binned.binning.labels] + 1.25e41) / 1.125e42
    np.testing.assert_allclose(places, expected.ravel(), rtol=1e-6)
    assert value(page, "bar", "color_mapper.high") == 1e42
    page.locator("select").select_option(label="Flags (yours)")
    assert "Flags (yours) = 100 ·" in value(page, "caption", "text")
    assert value(page, "bar", "visible")
    for label in "Flux / its median", "Flux (Jy)":
        page.get_by_role("checkbox").nth(1).click()
        assert value(page, "plot", "left[0].axis_label.text") == label


def test_estimated_errors_are_declared_above_the_plots(opened, cli):
    hdu_list({"DATA": FLUX}, AWAV).writeto("cube.fits")
    assert cli("bin", "cube.fits", "--target-sn", 25, "-o", "a.fits")[0] == 0
    assert cli("view", "a.fits", "-o", "a.html")[0] == 0
    page = opened("a.html", viewport={"width": 1280, "height": 800})
    for part in page.get_by_text("noise is estimated"), page.get_by_text(re.compile(r"^Bin \d+ ·")):
        box = part.bounding_box()
        assert box["y"] + box["height"] < 800
    assert "Estimated error" in value(
        page, "plot", "below[1].items.map((each) => each.label.value)"
    )


def test_the_keyboard(opened, rich):
    page = opened(rich[1])
    first, box = shown_bin(page), page.locator(".bk-Spinner input")
    box.fill("9999")
    box.press("Enter")
    page.wait_for_timeout(200)
    assert box.input_value() == str(first)
    page.locator("select").focus()
    page.locator("select").select_option(label="cz")
    page.keyboard.press("Alt+ArrowUp")
    assert shown_bin(page) == first
    page.keyboard.press("ArrowUp")
    assert shown_bin(page) != first


@pytest.mark.parametrize("size", [(1280, 620), (390, 760)])
def test_small_screens(opened, rich, size):
    phone = size[0] < 500
    page = opened(
        rich[1], viewport={"width": size[0], "height": size[1]}, has_touch=phone, is_mobile=phone
    )
    page.wait_for_timeout(300)
    (page.touchscreen.tap if phone else page.mouse.click)(*place_of(page, 3, 3))
    page.wait_for_timeout(500)
    assert shown_bin(page) == rich[0].binning.labels[3, 3]
    view = "Bokeh.index.find_one({})".format
    assert (
        page.evaluate(view(MODEL.format("plot")) + ".el.getBoundingClientRect().bottom")
        <= size[1] + 1
    )
    action = page.evaluate(
        f"getComputedStyle({view(MODEL.format('map'))}.canvas_view.events_el).touchAction"
    )
    assert (action != "none") == phone


def test_a_table_on_the_sky_has_its_axes_named(opened, cli):
    signal, noise = galaxy((12, 20))
    y, x = np.indices(signal.shape).reshape(2, -1) / 3600
    Table([30 + x, y, signal.ravel(), noise.ravel()], names=["ra", "dec", "flux", "err"]).write(
        "t.csv"
    )
    assert cli("bin", "t.csv", "--target-sn", 50, "-o", "b.csv", "--plot", "c.html")[0] == 0
    page = opened("c.html")
    assert value(page, "map", "below[0].axis_label.text") == "Offset to the west (deg)"
    assert value(page, "map", "center.flatMap((each) => each.text ?? [])") == ["N", "E"]


@pytest.mark.skipif(not shutil.which("firefox-esr"), reason="Firefox is not installed")
def test_in_firefox(rich, tmp_path):
    report = (
        f"setInterval(() => {{const t = {MODEL.format('caption')}.text; t && fetch('/' + t)}}, 99)"
    )
    page, asked = rich[1].read_text("utf-8") + f"<script>{report}</script>", []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(page.encode() if self.path == "/" else b"")

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.timeout, address = 40, f"http://127.0.0.1:{server.server_port}/"
        with subprocess.Popen(
            ["firefox-esr", "--headless", "--profile", tmp_path, address]
        ) as firefox:
            server.handle_request()
            server.handle_request()
            firefox.terminate()
    assert asked[1].startswith("/Bin%20")


@pytest.mark.skipif(not shutil.which("jupyter-notebook"), reason="Jupyter is not installed")
def test_in_a_live_notebook(browser, tmp_path):
    code = "import voronoibin as vb; vb.bin_cube(vb.mock_galaxy((20, 24)).hdus, 60).view()"
    cell = {
        "cell_type": "code",
        "source": code,
        "metadata": {},
        "outputs": [],
        "execution_count": None,
    }
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python"}}
    book = {"cells": [cell], "metadata": kernel, "nbformat": 4, "nbformat_minor": 4}
    (tmp_path / "a.ipynb").write_text(json.dumps(book))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    flags = f"--no-browser --allow-root --ip=127.0.0.1 --port={port} --IdentityProvider.token=a"
    with subprocess.Popen(["jupyter-notebook", *flags.split()], cwd=tmp_path) as server:
        try:
            for _ in range(200):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.2)
            page = browser.new_page()
            page.goto(f"http://127.0.0.1:{port}/notebooks/a.ipynb?token=a")
            page.locator(".jp-Notebook-ExecutionIndicator[data-status=idle]").wait_for(
                state="attached"
            )
            page.locator(".jp-CodeCell .cm-content").click()
            page.keyboard.press("Shift+Enter")
            page.frame_locator("iframe").get_by_text(re.compile(r"^Bin \d+ · at")).wait_for()
            assert shown_bin(page.frames[-1]) >= 0
        finally:
            server.terminate()


def fitted_result():
    """Each model is 0.9 of its bin's flux, but the brightest bin's fit fails."""
    binned = vb.bin_cube(hdu_list({"DATA": FLUX, "STAT": VARIANCE}, SKY | AWAV), 25).log_rebin(90)
    choices = {"wavelength_range": [5010, 5100], "exclude_observed": [[5075, 5085]]}
    norms = [binned.fit_input(i, normalise=True, **choices).norm for i in range(len(binned))]

    def fit(spectrum):
        if spectrum.norm == max(norms):
            raise ValueError(NASTY)
        return {"v": 1.0, "model": 0.9 * spectrum.flux}

    with warns("failed"):
        return binned, binned.fit(fit, normalise=True, **choices), int(np.argmax(norms))


@pytest.mark.parametrize("road", ["reversed", "saved", "trimmed"])
def test_models_are_drawn_on_their_own_bins_and_channels(opened, cli, monkeypatch, road):
    binned, table, failed = fitted_result()
    if road == "saved":
        binned.write("binned.fits")
        table.write("table.fits")
        assert cli("view", "binned.fits", "-o", "a.html", "--values", "table.fits")[0] == 0
    elif road == "trimmed":
        monkeypatch.setattr("voronoibin.plotting.page._page._MOST_VALUES", 140 * len(binned))
        with warns("are cut"):
            binned.export("html", "a.html", values=table)
    else:
        binned.export("html", "a.html", values=table[::-1])
    page, index = opened("a.html"), (failed + 1) % len(binned)
    assert not any("model" in name for name in page.locator("option").all_inner_texts())
    page.evaluate(f"{MODEL.format('number')}.value = {index}")
    x, flux, model, residual = (
        shown(page, "chosen", n) for n in ("x", "flux", "model", "residual")
    )
    truth = binned.flux.value[index, np.isin(binned.spectral_axis.value, x)]
    inside = (x > 5011) & (x < 5099) & np.isfinite(truth)
    np.testing.assert_allclose(model[inside], 0.9 * truth[inside], rtol=1e-6)
    np.testing.assert_allclose(residual, flux - model)
    assert np.isnan(model[(x < 5009) | (x > 5101)]).all()
    first_run = shown(page, "masked", "left")[0], shown(page, "masked", "right")[0]
    assert first_run == pytest.approx((5075, 5085), abs=1.5)
    page.evaluate(f"{MODEL.format('number')}.value = {failed}")
    assert np.isnan(shown(page, "chosen", "model")).all()
    assert page.evaluate(MODEL.format("caption") + ".text").endswith(f"ValueError: {NASTY}")


def test_models_are_not_drawn_on_other_channels():
    _, table, _ = fitted_result()
    linear = vb.bin_cube(hdu_list({"DATA": FLUX, "STAT": VARIANCE}, SKY | AWAV), 25)
    with warns("models are not drawn"):
        assert "Not fitted" not in linear.view(table).html
