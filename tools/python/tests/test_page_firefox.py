"""The page, in the Firefox of the system. Playwright drives only a build of its own, so this uses Mozilla's driver."""

import shutil

import pytest
from databases import eventually
from marionette_driver.keys import Keys
from marionette_driver.marionette import Marionette
from servers import free_port
from serving import serving

# Firefox looks up no name, so it contacts nothing but the server.
OFFLINE = {"network.dns.disabled": True, "network.proxy.type": 0}


@pytest.fixture
def firefox(tmp_path):
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    assert program, "this test needs Firefox"
    places = {"workspace": str(tmp_path), "gecko_log": str(tmp_path / "firefox.log")}
    driver = Marionette(
        app="fxdesktop", bin=program, port=free_port(), headless=True, prefs=OFFLINE, **places
    )
    try:
        driver.start_session()
        driver.timeout.implicit = 30
        yield driver
    finally:
        driver.cleanup()


def test_it_scrolls_jumps_filters_and_opens_a_row(firefox, flights_store, pairs):
    def find(selector):
        return firefox.find_element("css selector", selector)

    def shows(selector, position):
        row = [f"{position:,}", *("NULL" if value is None else str(value) for value in pairs[position]), ""]
        cells = "return [...document.querySelectorAll(arguments[0])].map((cell) => cell.textContent)"
        eventually(lambda: firefox.execute_script(cells, [f"{selector} > *"]) == row)

    with serving(flights_store) as server:
        firefox.navigate(server.url)
        shows("tbody tr:first-child", 0)
        firefox.execute_script("arguments[0].scrollTop = arguments[0].scrollHeight", [find(".grid")])
        shows("tbody tr:last-child", pairs.size - 1)

        find(".jump input").send_keys("2000000000" + Keys.ENTER)
        shows(".marked", 2_000_000_000)
        find(".grid").send_keys(Keys.ENTER)
        eventually(lambda: find("dialog[open] dd").text == "MIA")
        find("dialog button:last-child").click()

        find("summary").click()
        find(".values label[title=ATL] input").click()
        shows("tbody tr:first-child", pairs.range(equal="ATL").start)
        assert f"of {len(pairs.range(equal='ATL')):,} answers" in find(".status").text
