"""What a user does on the page, and sees there."""

import csv
import io

from playwright.sync_api import expect
from serving import printed


def settled_rows(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    expect(page.locator(".grid")).to_have_attribute("aria-busy", "false")
    cells = (
        "rows => rows.map(row => [...row.querySelectorAll(':not(.filler)')].map(cell => cell.textContent))"
    )
    return [
        [position.replace(",", ""), *values]
        for position, *values in page.locator("tbody tr").evaluate_all(cells)
    ]


def shown(page, store, name):
    """The positions in the grid, whose rows must be the command's."""
    rows = settled_rows(page)
    first = int(rows[0][0])
    _, *expected = csv.reader(
        io.StringIO(printed(store, "get", name, f"{first}..{first + len(rows)}", "--positions"))
    )
    assert rows == [[value or "NULL" for value in row] for row in expected]
    return range(first, first + len(rows))


def drag_bar(page, start, end):
    """From one share of the track to another."""
    box, thumb = page.locator(".grid").bounding_box(), 36
    x, top, travel = box["x"] + box["width"] - 7, box["y"] + 1 + thumb / 2, box["height"] - 2 - thumb
    page.mouse.move(x, top + start * travel)
    page.mouse.down()
    page.mouse.move(x, top + end * travel, steps=8)
    page.mouse.up()


def jump(page, way, text):
    page.get_by_label("Jump by").select_option(way)
    page.get_by_label("Jump to").fill(text)
    page.get_by_role("button", name="Jump").click()


def expect_marked(page, position):
    expect(page.locator(".marked .position")).to_have_text(f"{position:,}")


def expect_unmarked(page, message):
    expect(page.locator(".message")).to_contain_text(message)
    expect(page.locator(".marked")).to_have_count(0)


def downloaded(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    return download.value.path().read_text()
