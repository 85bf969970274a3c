"""The page in headless Chromium: the one on the PATH, or the one that KOMPART_CHROMIUM names."""

import math
import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.web.conftest import PATIENCE

CHROMIUM = os.environ.get("KOMPART_CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "google-chrome"))), None
)

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture
def page(site):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, timeout=1000 * PATIENCE)
        page, faults = browser.new_page(viewport={"width": 1400, "height": 900}), []
        page.set_default_timeout(1000 * PATIENCE)
        page.on("pageerror", faults.append)
        page.on("request", lambda request: request.url.startswith((site.address, "blob:")) or faults.append(request))
        page.goto(site.address)
        expect(page.locator("#numbers-r0 .display")).to_have_text("ℛ0=3")
        yield page
        browser.close()
    assert faults == []


def type_at_the_end(page, text):
    page.click(".cm-content")
    page.keyboard.press("ControlOrMeta+End")
    page.keyboard.insert_text(text)


def plotted_exponent(page):
    """When the infected die as fast as they recover, S = 990 (1 - R / 1000)^(β/γ) all along the curves."""
    expect(page.locator("#plot")).not_to_have_class("behind")
    page.locator("#plot .u-over").hover()
    values = page.locator("#plot .u-value")
    expect(values.first).to_contain_text(re.compile(r"\d"))
    _, susceptible, _, recovered = map(float, values.all_text_contents())
    page.mouse.move(0, 0)
    expect(values.first).not_to_contain_text(re.compile(r"\d"))
    return math.log(susceptible / 990) / math.log(1 - recovered / 1000)


def test_a_mistake_a_slider_and_a_download(page, site):
    expect(page.locator("#formulas-r0 .display")).to_have_text("ℛ0=βγ")
    expect(page.locator("#diagram img")).to_be_visible()
    type_at_the_end(page, "I -> @ gama * I")
    expect(page.locator(".cm-lintRange-error")).to_have_text("gama")
    expect(page.locator("#problems")).to_contain_text("Line 6: unknown name 'gama'")

    for _ in "a * I":
        page.keyboard.press("Backspace")
    page.keyboard.insert_text("ma * I")
    expect(page.locator("#numbers-r0 .display")).to_have_text("ℛ0=1.5")
    expect(page.locator(".cm-lintRange-error")).to_have_count(0)

    assert plotted_exponent(page) == pytest.approx(3, rel=0.01)
    before = page.locator("#plot canvas").screenshot()
    page.get_by_label("β", exact=True).fill("0.8")
    expect(page.locator("#numbers-r0 .display")).to_have_text("ℛ0=4")
    assert plotted_exponent(page) == pytest.approx(8, rel=0.01)
    assert page.locator("#plot canvas").screenshot() != before

    page.click("#downloads summary")
    with page.expect_download() as download:
        page.click('[data-file="run.csv"]')
    assert download.value.suggested_filename == "flu-run.csv"
    assert download.value.path().read_text().startswith("t,S,I,R\n0.0,990.0,10.0,0.0\n")

    page.select_option("#scenario", "mild")
    expect(page.locator("#numbers-r0 .display")).to_have_text("ℛ0=0.75")
    assert site.path.read_text("utf-8") == site.text


def test_unsaved_text_survives_and_is_saved_only_over_its_own_version(page, site):
    type_at_the_end(page, "# kept")
    place = page.locator("#save").bounding_box()
    page.select_option("#model", "cholera")
    expect(page.locator(".cm-content")).to_contain_text("holera")
    expect(page.locator("#scenario")).to_contain_text("clean_water")
    assert page.locator("#save").bounding_box() == place
    page.select_option("#model", "")
    expect(page.locator(".cm-content")).to_contain_text("# kept")
    page.click("#save")
    expect(page.locator("#status")).to_have_text("Saved")
    assert site.path.read_text("utf-8") == site.text + "# kept"

    type_at_the_end(page, " again")
    site.path.write_text("# changed elsewhere")
    page.reload()
    expect(page.locator(".cm-content")).to_contain_text("# kept again")
    page.click("#save")
    expect(page.locator("#status")).to_contain_text("has changed on disk")
    assert site.path.read_text() == "# changed elsewhere"


# The promise is kept in the task after the one in which the page reads the answer, and so after it would show it.
WATCH_FOR_NUMBERS = """(patience) => {
  const read = Response.prototype.json;
  window.numbersHandled = new Promise((resolve, reject) => {
    setTimeout(reject, patience, new Error("the page never read the answer"));
    Response.prototype.json = async function () {
      const answer = await read.call(this);
      if (this.url.endsWith("/numbers")) setTimeout(resolve, 0, answer);
      return answer;
    };
  });
}"""


def test_a_stale_answer_never_replaces_a_newer_one(page, site):
    held = []
    page.route("**/api/numbers", lambda route: held.append(route), times=1)
    with page.expect_request("**/api/numbers"):
        page.get_by_label("β", exact=True).fill("0.9")
    page.select_option("#scenario", "mild")
    expect(page.locator("#numbers-r0 .display")).to_have_text("ℛ0=1.5")
    page.evaluate(WATCH_FOR_NUMBERS, 1000 * PATIENCE)
    held[0].continue_()
    assert "<mn>9</mn>" in page.evaluate("window.numbersHandled")["r0"]
    assert page.locator("#numbers-r0 .display").text_content().strip() == "ℛ0=1.5"


def test_a_plot_is_dimmed_until_it_has_caught_up_with_the_numbers(page):
    expect(page.locator("#plot canvas")).to_be_visible()
    held = []
    page.route("**/api/plot", lambda route: held.append(route), times=1)
    page.get_by_label("β", exact=True).fill("0.9")
    expect(page.locator("#numbers-r0 .display")).to_have_text("ℛ0=9")
    expect(page.locator("#plot")).to_have_class("behind")
    while not held:
        page.wait_for_timeout(20)
    held[0].continue_()
    expect(page.locator("#plot")).not_to_have_class("behind")


def test_an_answer_to_an_earlier_slider_stays_dimmed(page):
    held = []
    page.route("**/api/numbers", lambda route: held.append(route))
    for value in ("0.9", "0.5"):
        page.get_by_label("β", exact=True).fill(value)
    for count, (shown, is_behind) in enumerate([("ℛ0=9", True), ("ℛ0=5", False)]):
        while len(held) <= count:
            page.wait_for_timeout(20)
        held[count].continue_()
        expect(page.locator("#numbers-r0 .display")).to_have_text(shown)
        assert (page.locator("#numbers-r0").get_attribute("class") == "behind") == is_behind


OVERFLOWING = """() => [...document.querySelectorAll("html, #results, #problems, .cm-scroller, .display, .grid")]
  .filter((box) => box.scrollWidth > box.clientWidth).map((box) => box.id || box.className || box.localName)"""


def test_an_analysis_in_both_languages_on_a_narrow_page(page):
    answer, held = page.locator("#outbreak .answer"), []
    page.click("#outbreak summary")
    expect(answer).to_contain_text("0.6666667")
    page.route("**/api/analysis", lambda route: held.append(route), times=1)
    with page.expect_request("**/api/analysis"):
        page.get_by_label("β", exact=True).fill("0.4")
    expect(page.locator("#numbers-r0 .display")).to_have_text("ℛ0=4")
    expect(page.locator("#outbreak .working")).to_be_visible()

    page.get_by_label("β", exact=True).fill("0.8")
    page.select_option("#lang", "id")
    expect(answer).to_contain_text("0,875")
    expect(page.locator("#outbreak .working")).to_be_hidden()
    expect(page.locator("#save")).to_have_text("Simpan")
    expect(page.locator("#unreviewed")).to_contain_text("belum ditinjau")
    held[0].abort()

    page.click("#outbreak summary")
    type_at_the_end(page, "R -> @ " + " + ".join(f"0.0{n}1 * R^{n}" for n in range(1, 13)) + "\n")
    expect(page.locator("#equations")).to_contain_text("0,0121")
    type_at_the_end(page, "R -> @ " + "x" * 60)
    expect(page.locator("#problems")).to_contain_text("Baris 7: ")
    for width in (1280, 400):
        page.set_viewport_size({"width": width, "height": 800})
        page.evaluate(
            "() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(() => setTimeout(done))))"
        )
        assert page.evaluate(OVERFLOWING) == []
    page.click("#downloads summary")
    assert page.evaluate(OVERFLOWING) == []
    page.reload()
    expect(page.locator("#revert")).to_have_text("Kembalikan")
