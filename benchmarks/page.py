"""The size and the speed of the interactive page, for 1000 bins of MUSE's 3681 channels.

The peer is the bare page: the same bins with ten channels. Needs playwright and Chromium.
"""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy import units as u
from playwright.sync_api import sync_playwright

import voronoibin as vb

CAPTION = "window.Bokeh?.documents[0]?.get_model_by_name('caption').text"
# From the event to the second frame after it, by which time the spectrum has been painted.
CLICK = """async ([x, y]) => {
    const map = Bokeh.documents[0].get_model_by_name('map'), start = performance.now()
    map._process_event({event_name: 'tap', x, y})
    for (const _ of [0, 1]) await new Promise(requestAnimationFrame)
    return (performance.now() - start) / 1000
}"""


def measure(binned, path, browser):
    start = time.perf_counter()
    binned.export("html", path)
    written = time.perf_counter()
    page = browser.new_context(offline=True).new_page()
    opening = time.perf_counter()
    page.goto(path.as_uri())
    page.wait_for_function(CAPTION)
    opened = time.perf_counter() - opening
    page.wait_for_timeout(1000)
    captions, clicks = set(), []
    for x in range(5, 75, 7):
        clicks.append(page.evaluate(CLICK, [x, 20]))
        captions.add(page.evaluate(CAPTION))
    assert len(captions) == len(clicks)
    return np.array([path.stat().st_size / 1e6, written - start, opened, np.median(clicks)])


if __name__ == "__main__":
    random, (y, x) = np.random.default_rng(0), np.indices((50, 80))
    variance = (
        random.uniform(1, 9, (3681, 1, 1)) * random.uniform(0.8, 1.2, (3681, 50, 80))
    ).astype("f4")
    flux = 60 + np.sqrt(variance) * random.standard_normal(variance.shape, "f4")
    cube = vb.read_cube(flux, variance=variance, spectral_axis=[4750, 1.25] * u.AA)
    binned = vb.coadd(cube, y // 2 * 40 + x // 2)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        full = measure(binned, Path(folder, "full.html"), browser)
        bare = measure(binned.spectral_slab(4750, 4762), Path(folder, "bare.html"), browser)
    for name, value, ratio in zip(
        ("MB", "s to write", "s to open", "s a click"), full, full / bare, strict=True
    ):
        print(f"{value:6.3f} {name:12} {ratio:5.1f} times the bare page")
