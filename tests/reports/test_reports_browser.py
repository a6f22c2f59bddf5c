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
from tvcli.reports.previews import blur_map_preview, previews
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


def write_report(command, outcomes):
    with closing(Reports([Path("r.html")], command, [])) as reports:
        for number, outcome in enumerate(outcomes):
            reports.add(number, outcome)
        reports.write(overwrite=False)


def column(page, index):
    rows = "[...overview.tBodies[0].rows].filter(row => !row.hidden)"
    return page.evaluate(f"{rows}.map(row => row.cells[{index}].textContent)")


def test_a_thousand_files_sort_with_failures_on_top(visit, photo):
    pixels = photo("a.png")[None, ..., None]
    pictures = previews(Comparison(pixels, pixels, 255, 255), 24, None, None)

    def outcome(number):
        scores = {"snr": 1.0, "psnr": (number * 7 % 1000) / 8 or np.inf, "ssim": np.nan, "relative_error": 0.1}
        done = Outcome(f"{number}.png", reference="a.png", after=scores, pictures=pictures)
        return Outcome(MARKUP).fail("is broken") if number == 500 else done

    write_report("compare", map(outcome, range(1000)))
    page = visit("r.html")
    assert column(page, 1)[:3] == [MARKUP, "0.png", "1.png"]
    page.click("thead >> text=PSNR")
    scores = [float(text) for text in column(page, 3)[1:]]
    assert scores == sorted(scores)
    page.keyboard.press("Enter")
    assert (column(page, 1)[0], column(page, 3)[1]) == (MARKUP, "inf")
    page.click("#overview >> text='999.png'")
    assert page.inner_text("#chosen h2") == "999.png"
    page.wait_for_function("() => [...chosen.querySelectorAll('img')].map(i => i.naturalWidth).join() == '24,24,48,48'")
    assert not overflows(page)
    page.click("#close")
    page.click("#overview .failed")
    assert "is broken" in page.inner_text("#chosen .error")


def test_five_hundred_pictures_are_culled_by_keyboard(visit, photo):
    before = photo("a.png", 290)[None, ..., None]
    after = before.copy()
    after[0, 250:280, 250:280] //= 2
    after[0, 10:30, 10:30] += 9
    pictures = previews(Comparison(before, after, 255, 255), 224, None, None)
    pictures |= blur_map_preview(np.array([[0, 5], [np.nan, 2]]))

    def outcome(number):
        effect = ("unchanged", "denoised", "deblurred")[number % 3]
        doubts = [f"{MARKUP} may ring; try another"] if number % 100 == 2 else []
        facts = {"account": [f"blur: kind {number % 7}; noise: some", "did it"], "notices": doubts, "doubts": doubts}
        return Outcome(f"{number}.jpg", effect=effect, change=number % 3 * number / 1e4, pictures=pictures, **facts)

    write_report("deblur", map(outcome, range(500)))
    page = visit("r.html")
    assert page.inner_text("#tally") == "500 done (166 deblurred, 167 denoised, 167 left as they were); 5 worth a look"
    page.wait_for_function("() => overview.querySelector('img').naturalWidth == 144")

    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    press("Tab", "ArrowDown")
    assert column(page, 1) == ["2.jpg", "102.jpg", "202.jpg", "302.jpg", "402.jpg"]
    assert column(page, 5)[0] == f"{MARKUP} may ring"
    press("Tab", *"kind 4")
    assert column(page, 1) == ["102.jpg"]
    press("Control+A", "Backspace", *["Tab"] * 4, "Enter", "Enter")
    assert column(page, 4) == ["6%", "2%", "0.04%", "0%", "0%"]

    press("Tab", "Tab", "ArrowDown", "Enter")
    assert (page.inner_text("#chosen h2"), page.inner_text("#position")) == ("202.jpg", "2 of 5")
    assert page.is_visible(".blur-map")
    assert "x = 114, y = 114, where the change is largest" in page.inner_text("figure:has(.actual) figcaption")
    press("2")
    assert "x = 0, y = 0" in page.inner_text("figure:has(.actual) figcaption")
    assert page.locator(".actual .layers:has(img:visible)").get_attribute("data-place") == "2"
    assert not overflows(page)
    assert page.evaluate("viewer.scrollWidth <= viewer.clientWidth")
    press("n", "n", "p", "Escape")
    page.wait_for_function("() => document.activeElement.textContent == '2.jpg'")
    assert not overflows(page)


def test_a_network_has_nothing_to_plot_and_its_weight_stays_in_the_details(visit, cli, photo):
    photo("truth.png", 96)
    cli("degrade", "truth.png", "--noise", 0.05, "--seed", 1, "-o", "in.png")
    cli("denoise", "in.png", "--report", "r.html")
    page = visit("r.html")
    assert "removed the noise, a change of " in page.inner_text("main")
    assert " mu " not in page.inner_text("main")
    page.click("summary")
    assert " mu " in page.inner_text("main")
    assert page.locator(".plot").count() == 0


@pytest.mark.parametrize("inputs", [["in.png"], ["in.png", "other.png"]])
def test_factors_of_smooth_stand_side_by_side(visit, cli, photo, inputs):
    for name in inputs:
        photo(name)
    cli("denoise", *inputs, "--noise", 0.05, "--smooth", "0.5,2", "--report", "r.html", "--jobs", 1)
    page = visit("r.html")
    if len(inputs) > 1:
        page.click("#overview >> text=other.png with --smooth 2")
    assert page.inner_text(".comparison h2").startswith(inputs[-1])
    assert page.locator(".strip figcaption").all_inner_texts() == ["Input", "--smooth 0.5", "--smooth 2"]
    boxes = [image.bounding_box() for image in page.locator(".strip img").all()]
    assert len({box["y"] for box in boxes}) == 1
    assert len({image.get_attribute("src") for image in page.locator(".strip img").all()}) == 3


def test_several_solvers_share_one_plot(visit, cli, photo):
    photo("in.png")
    cli("deblur", "in.png", "--blur", "A:3", "--solver", "adm,ftvd", "--mu", 500, "--max-iter", 5, "--report", "r.html")
    page = visit("r.html")
    assert page.locator(".race tbody td:first-child").all_inner_texts() == ["adm", "ftvd"]
    assert page.locator(".race .plot > svg polyline").count() == 2
    assert not overflows(page)
