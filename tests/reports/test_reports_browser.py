"""The HTML report in headless Chromium."""

import io
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tvcli import read_image
from tvcli.core.metrics import Comparison
from tvcli.reports.outcome import Outcome
from tvcli.reports.previews import previews
from tvcli.reports.writing import Reports

MARKUP = "<img src=x onerror=alert(1)> & \"{{7}}'.png"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("there is no Chromium on PATH, so the HTML report is not tested in a browser")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    """Open a report offline. Any script error, dialog or request for another file fails the test."""
    page, faults = browser.new_page(offline=True, viewport={"width": 1280, "height": 900}), []
    for event in ("pageerror", "console", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))

    def open_(name):
        page.goto(Path(name).absolute().as_uri())
        return page

    yield open_
    page.close()
    assert not faults


def overflows(page):
    page.set_viewport_size({"width": 360, "height": 700})
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def test_one_file_has_a_slider_for_mouse_and_keyboard(visit, cli, photo):
    photo("truth.png", 128)
    cli("degrade", "truth.png", "--blur", "M:9,0", "--noise", 0.002, "-o", MARKUP)
    [line] = cli("deblur", MARKUP, "--model", "tvl2", "-o", "out.png", "--report", "r.html", "--json").lines
    page = visit("r.html")
    assert page.inner_text("h2").startswith(MARKUP)
    assert f"{line['metrics']['psnr']:.2f} dB" in page.inner_text(".metrics")
    assert page.inner_text("#command").startswith("tvrestore deblur ")
    assert page.locator(".plot polyline").count() == 2
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 6

    slider = page.locator(".slider.actual")

    def shows(name):
        seen = np.asarray(Image.open(io.BytesIO(slider.screenshot())).convert("L")).astype(int)
        wanted = read_image(name)[40:120, 16:112]
        # A screenshot takes in any row or column that the box only touches.
        return any(np.abs(seen[40 + y : 120 + y, 16 + x : 112 + x] - wanted).max() <= 1 for y in (0, 1) for x in (0, 1))

    for key in ("Tab", "Tab", "Home"):
        page.keyboard.press(key)
    assert (shows("out.png"), shows(MARKUP)) == (True, False)
    page.keyboard.press("ArrowRight")
    assert slider.locator("input").input_value() == "1"
    box = slider.bounding_box()
    page.mouse.move(box["x"] + 10, box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + 200, box["y"] + 60)
    page.mouse.up()
    assert (shows("out.png"), shows(MARKUP)) == (False, True)
    assert not overflows(page)


def test_a_thousand_files_sort_with_failures_on_top(visit, photo):
    pixels = photo("a.png")[None, ..., None]
    pictures = previews(Comparison(pixels, pixels, 255, 255), 24, None, None)
    with closing(Reports([Path("r.html")], "compare", [])) as reports:
        for number in range(1000):
            scores = {"snr": 1.0, "psnr": (number * 7 % 1000) / 8 or np.inf, "ssim": np.nan, "relative_error": 0.1}
            outcome = Outcome(f"{number}.png", reference="a.png", after=scores, pictures=pictures)
            reports.add(number, Outcome(MARKUP).fail("is broken") if number == 500 else outcome)
        reports.write(overwrite=False)
    page = visit("r.html")

    def column(index):
        return page.evaluate(f"[...overview.tBodies[0].rows].map(row => row.cells[{index}].textContent)")

    assert column(0)[:3] == [MARKUP, "0.png", "1.png"]
    assert "is broken" in page.inner_text("#chosen .error")
    page.click("thead >> text=PSNR")
    scores = [float(text) for text in column(1)[1:]]
    assert scores == sorted(scores)
    page.keyboard.press("Enter")
    assert (column(0)[0], column(1)[1]) == (MARKUP, "inf")
    page.click("#overview >> text='999.png'")
    page.wait_for_selector("#chosen h2:has-text('999.png')")
    page.wait_for_function("() => [...document.images].map(image => image.naturalWidth).join() == '24,24,16,16'")
    assert not overflows(page)


def test_several_solvers_share_one_plot(visit, cli, photo):
    photo("in.png")
    cli("deblur", "in.png", "--blur", "A:3", "--solver", "adm,ftvd", "--mu", 500, "--max-iter", 5, "--report", "r.html")
    page = visit("r.html")
    assert page.locator(".race tbody td:first-child").all_inner_texts() == ["adm", "ftvd"]
    assert page.locator(".race .plot > svg polyline").count() == 2
    assert not overflows(page)
