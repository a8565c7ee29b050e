"""`tdks report`, in a real browser."""

import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from support import ROOT, force_map, line, two_level

import parallel_tdks as tdks
from parallel_tdks.cli import main
from parallel_tdks.run.results import save_results

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MARKUP = "<img src=x onerror=\"document.title='changed'\">&amp;</script><b>"


@pytest.fixture(scope="module")
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    if not (driver := shutil.which("chromedriver")):
        pytest.skip("Chromium and its chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    for flag in (
        "--headless",
        "--no-sandbox",
        "--disable-dev-shm-usage",
        "--window-size=1300,1100",
    ):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def opened(browser, folder):
    assert main(["report", str(folder)]) == 0
    browser.get((folder / "report.html").as_uri())
    return lambda name: browser.find_element("id", name)


def click(browser, element, right, down):
    """The place is given in shares of the element's size, from its middle."""
    from selenium.webdriver import ActionChains

    width, height = browser.execute_script(
        "arguments[0].scrollIntoView({block: 'center'});"
        "const box = arguments[0].getBoundingClientRect(); return [box.width, box.height]",
        element,
    )
    chain = ActionChains(browser).move_to_element_with_offset(element, right * width, down * height)
    chain.click().perform()


def shown(find):
    place, value = find("readout").text.removeprefix("At (").split(") Å")
    return [*map(float, place.split(", "))], float(value.split(" is ")[1].split()[0])


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_the_slider_picks_a_state_and_a_click_picks_a_pixel(browser, tmp_path):
    from selenium.webdriver import Keys
    from selenium.webdriver.support.select import Select

    array = {
        "monomer": two_level(dipole=1.5),
        "shape": "dimer",
        "distance": 8,
        "rotation": [0, 0, 30],
    }
    scan = line("x", -9, 9, 3) | line("y", -4, 4, 2, gap=[5, 7])
    tip = {"radius": 10, "permittivity": "Ag"}
    result = tdks.exciton_array(array=array, tip=tip, scan=scan, out=tmp_path)
    find = opened(browser, tmp_path)
    squares = result.map("coupling_meV") ** 2
    find("slider").send_keys(Keys.HOME)
    click(browser, find("pixels"), 2 / 7, -1 / 5)
    place, value = shown(find)
    assert place == [6, 2, 15]
    assert value == pytest.approx(float(squares.sel(state=1, x_A=6, y_A=2, z_A=15)), rel=0.01)
    before = find("pixels").get_attribute("href")
    find("slider").send_keys(Keys.RIGHT)
    assert find("step").text == f"state 2: {result.energies_eV[1]:.3f} eV"
    assert find("pixels").get_attribute("href") != before
    Select(find("plane")).select_by_index(1)
    find("image").send_keys(Keys.DOWN)
    expected = float(squares.sel(state=2, x_A=6, y_A=0, z_A=17))
    assert shown(find) == ([6, 0, 17], pytest.approx(expected, rel=0.01))

    Select(find("layer")).select_by_visible_text("luminescence")
    spectrum = result.map("luminescence_per_ns_per_eV").sel(x_A=6, y_A=0, z_A=17)
    points = browser.find_element("css selector", "#spectrum polyline").get_attribute("points")
    heights = [float(point.split(",")[1]) for point in points.split()]
    browser.execute_script(
        "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input'))",
        find("slider"),
        int(np.argmin(heights)),
    )
    assert shown(find)[1] == pytest.approx(float(spectrum.max()), rel=0.01)
    assert browser.get_log("browser") == []


@pytest.mark.slow
def test_a_line_of_forces_and_text_that_looks_like_markup(browser, tmp_path):
    folder = tmp_path / "<i>&amp;'"
    result = tdks.run(force_map(line(y=11)), folder)
    result.warn(MARKUP)
    result.input["system"]["structure"] = MARKUP
    save_results(folder, result)
    (folder / "run.log").write_text(MARKUP)
    find = opened(browser, folder)
    assert browser.title == f"{folder.name}: force-map"
    assert MARKUP in find("warnings").text
    assert "onerror" in find("settings").text
    assert not browser.find_elements("css selector", "b, i, [onerror]")
    assert browser.execute_script("return [...document.images].map(i => i.naturalWidth)")[0] > 300
    click(browser, find("spectrum"), 0.45, 0)
    assert find("step").text == "2.9 eV"
    assert browser.get_log("browser") == []
    tdks.run(force_map(line(y=11)), folder, resume=True)
    assert not (folder / "report.html").exists()


@pytest.mark.parametrize("version", ["v1", "v7"])
def test_earlier_results_get_a_page_that_fetches_nothing(version, tmp_path):
    class Links(HTMLParser):
        def handle_starttag(self, _, attributes):
            targets.extend(value for name, value in attributes if name in ("src", "href"))

    targets, sample = [], ROOT / "tests/run/samples" / version
    page = tmp_path / "page.html"
    assert main(["report", str(sample), "--out", str(page)]) == 0
    Links().feed(page.read_text(encoding="utf-8"))
    assert {target.split(":")[0][:4] for target in targets if target[0] != "#"} == {"data"}
    assert main(["report", str(tmp_path)]) == 2
