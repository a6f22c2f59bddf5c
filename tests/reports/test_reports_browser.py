"""The HTML report in headless Chromium."""

import io
import os
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tvcli import read_image, write_image
from tvcli.core.metrics import Comparison
from tvcli.reports.outcome import Outcome
from tvcli.reports.previews import blur_map_preview, previews
from tvcli.reports.writing import Reports

MARKUP = "<img src=x onerror=alert(1)> & \"{{7}}'.png"
AWKWARD = [MARKUP, "-rf #1 100%25?.png", "https:é 猫.png", os.fsdecode(b"latin \xe9.png"), "two\nlines.png"]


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
    """Open a report offline. Any script error, dialog or request beyond the disk fails the test."""
    page, faults = browser.new_page(offline=True, viewport={"width": 1280, "height": 900}), []
    page.set_default_timeout(15_000)
    for event in ("pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.on("console", lambda message: "ERR_FILE_NOT_FOUND" in message.text or faults.append(message))
    page.on("request", lambda request: request.url.startswith(("file:", "blob:")) or faults.append(request.url))

    def open_(name):
        page.goto(Path(name).absolute().as_uri())
        return page

    yield open_
    page.close()
    assert not faults


def overflows(page):
    page.set_viewport_size({"width": 360, "height": 700})
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def seen(page):
    """Return the grey levels of the picture's window, and where the picture starts in that."""
    window, picture = (page.locator(f".whole {name}").first for name in (".window", ".picture"))
    outer, inner = window.bounding_box(), picture.bounding_box()
    pixels = np.asarray(Image.open(io.BytesIO(page.screenshot())).convert("L")).astype(int)
    top, left = round(outer["y"]), round(outer["x"])
    shown = pixels[top : top + int(outer["height"]), left : left + int(outer["width"])]
    return shown, round(inner["y"] - outer["y"]), round(inner["x"] - outer["x"])


def error_against(page, image, zoom=1):
    """Return the largest difference from an image, in the part of it that lies in the middle of the window."""
    shown, top, left = seen(page)
    rows, columns = (np.arange(side // 2 - 30, side // 2 + 30) for side in shown.shape)
    return np.abs(shown[np.ix_(rows, columns)] - image[np.ix_((rows - top) // zoom, (columns - left) // zoom)]).max()


def sources(page):
    return page.locator(".whole .tag .source").all_text_contents()[:2]


def wait_for_files(page, number=2):
    page.wait_for_function(f"() => document.querySelectorAll('.original:not([hidden])').length == {number}")


def test_one_file_has_a_divider_for_mouse_and_keyboard(visit, cli, photo):
    photo("truth.png", 128)
    cli("degrade", "truth.png", "--blur", "M:9,0", "--noise", 0.002, "-o", MARKUP)
    [line] = cli("deblur", MARKUP, "--model", "tvl2", "-o", "out.png", "--report", "r.html", "--json").lines
    page = visit("r.html")
    assert page.inner_text("h2").startswith(MARKUP)
    assert f"{line['metrics']['psnr']:.2f} dB" in page.inner_text(".metrics")
    assert page.inner_text("#command").startswith("tvrestore deblur ")
    assert page.locator(".plot polyline").count() == 2
    wait_for_files(page)
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 6

    def shows():
        return [name for name in ("out.png", MARKUP) if error_against(page, read_image(name)) <= 1]

    press(page, "z", "Tab", "Home")
    assert shows() == ["out.png"]
    press(page, "ArrowRight")
    assert page.get_attribute(".divider", "aria-valuenow") == "2"
    page.drag_and_drop(".divider", ".window", target_position={"x": 1000, "y": 300})
    assert shows() == [MARKUP]
    assert not overflows(page)


@pytest.fixture
def large(cli):
    """Two pictures that are larger than the window and than their previews, under a report in a folder of its own."""
    Path("in").mkdir()
    for seed, name in enumerate(AWKWARD[1:3]):
        write_image(Path("in", name), np.random.default_rng(seed).integers(90, 160, (1100, 1700), dtype=np.uint8))
    options = ["--model", "tvl2", "--mu", 300, "--max-iter", 1, "--jobs", 1]
    cli("denoise", "in", *options, "-o", "out/", "--report", "reports/r.html")
    return [read_image(next(Path(folder).glob("-rf*"))) for folder in ("in", "out")]


def test_any_place_is_seen_at_any_zoom_from_the_files(visit, large):
    before, after = large
    page = visit("reports/r.html")
    page.click("#overview tbody a")
    wait_for_files(page)
    assert sources(page) == ["", ""]
    window, picture = (page.locator(name).first.bounding_box() for name in (".window", ".picture"))
    assert min(window["width"] / 1280, window["height"] / 900) > 0.75
    assert picture["height"] == pytest.approx(window["height"], abs=1)

    page.mouse.dblclick(900, 300)
    assert page.inner_text(".zoom") == "100%"
    press(page, "a")
    assert error_against(page, after) == 0
    start = seen(page)[1:]
    page.mouse.move(300, 500)
    page.mouse.down()
    page.mouse.move(370, 460)
    page.mouse.up()
    assert np.subtract(seen(page)[1:], start).tolist() == [-40, 70]
    press(page, "b", *"++++", "Shift+ArrowLeft")
    assert page.inner_text(".zoom") == "400%"
    assert error_against(page, before, zoom=4) == 0
    page.mouse.wheel(0, 200)
    page.wait_for_function("() => parseInt(document.querySelector('.zoom').value) < 300")

    press(page, "z", "r")
    removed = (127.5 + 8 * (before.astype(int) - after)).clip(0, 255)
    assert removed.std() > 30
    # The browser mixes in 8 bits.
    assert error_against(page, removed) <= 24
    press(page, "f", "n")
    wait_for_files(page)
    assert page.get_attribute(".stage", "data-mode") == "removed"


def test_a_report_that_was_moved_shows_its_previews(visit, large):
    page = visit(Path("reports/r.html").rename("r.html"))
    page.click("#overview tbody a")
    press(page, "a", "1")
    assert sources(page) == [" (preview)"] * 2
    column, row = (int(start) + 200 for start in page.get_attribute(".patch", "data-box").split(",")[:2])
    shown, top, left = seen(page)
    np.testing.assert_array_equal(shown[top + row :, left + column :][:99, :99], large[1][row:, column:][:99, :99])


def test_a_file_that_is_not_what_was_restored_is_not_shown(visit, cli, photo):
    def sources_after(*options):
        photo("in.png")
        cli("denoise", "in.png", "--model", "tvl2", "--mu", 9, *options, "--report", "r.html", "--overwrite")
        page = visit("r.html")
        page.wait_for_function("() => [...document.images].every(image => image.complete)")
        return [not each for each in sources(page)]

    assert sources_after("-o", "in.png") == [False, True]
    assert sources_after("--crop", "0,0,20,20") == [False, True]
    assert sources_after("--format", "tif") == [True, False]


def saved(page, mark):
    with page.expect_download() as download:
        page.click(f"[data-save={mark}]")
    assert download.value.suggested_filename == f"{mark}.txt"
    return [os.fsdecode(line) for line in Path(download.value.path()).read_bytes().splitlines()]


def test_marks_survive_a_reload_and_are_saved_as_lists(visit, photo):
    pixels = photo("a.png")[None, ..., None]
    pictures = previews(Comparison(pixels, pixels, 255, 255), 24, None, None)
    outcomes = [Outcome("a.png", name, pictures=pictures) for name in (*AWKWARD, "good.png", "unseen.png")]
    write_report("deblur", [*outcomes, Outcome("broken.png").fail("is broken")])
    page = visit("r.html")
    page.click("#overview .failed")
    press(page, *"xxxxx", "k", "p", "u", "x")
    page.click("nav >> text=Keep")
    marks = ["", *["rejected"] * 5, "kept", ""]
    assert column(page, 6) == marks
    page.reload()
    assert (column(page, 6), page.inner_text("#position")) == (marks, "8 of 8")
    press(page, "Escape")
    assert saved(page, "kept") == ["good.png"]
    assert saved(page, "rejected") == [AWKWARD[0], f"./{AWKWARD[1]}", *AWKWARD[2:4]]
    assert "lacks 1 of the files" in page.inner_text("#trouble")

    page.select_option("#show", "unmarked")
    assert column(page, 1) == ["a.png"]
    page.focus("#overview tr:not([hidden]) a")
    press(page, "k")
    assert saved(page, "kept") == ["good.png", "unseen.png"]
    assert column(visit(Path("r.html").rename("moved.html")), 6)[-1] == "kept"
    write_report("deblur", outcomes)
    assert set(column(visit("r.html"), 6)) == {""}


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
    page.wait_for_function("() => [...chosen.querySelectorAll('.preview')].map(i => i.naturalWidth).join() == '24,24'")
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

    press(page, "Tab", "ArrowDown")
    assert column(page, 1) == ["2.jpg", "102.jpg", "202.jpg", "302.jpg", "402.jpg"]
    assert column(page, 5)[0] == f"{MARKUP} may ring"
    press(page, "Tab", *"kind 4")
    assert column(page, 1) == ["102.jpg"]
    press(page, "Control+A", "Backspace", *["Tab"] * 4, "Enter", "Enter")
    assert column(page, 4) == ["6%", "2%", "0.04%", "0%", "0%"]

    press(page, *["Tab"] * 3, "ArrowDown", "Enter")
    assert (page.inner_text("#chosen h2"), page.inner_text("#position")) == ("202.jpg", "2 of 5")
    assert page.is_visible(".blur-map")
    boxes = [patch.get_attribute("data-box") for patch in page.locator(".before .patch").all()]
    assert boxes[:2] == ["114,114,176,176", "0,0,176,176"]
    assert not overflows(page)
    assert page.evaluate("viewer.scrollWidth <= viewer.clientWidth")
    press(page, "n", "n", "p", "Escape")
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
