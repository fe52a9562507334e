"""The page's filter, and its box for SQL."""

import csv
import io
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import joindex
import pyarrow
import pytest
from browsing import downloaded, drag_bar, expect_marked, jump, settled_rows
from playwright.sync_api import expect
from serving import printed, serving


@pytest.fixture(scope="module")
def url(flights_store):
    with serving(flights_store) as server:
        yield server.url


def rows_of(store, sql):
    _, *rows = csv.reader(io.StringIO(printed(store, "query", sql)))
    return [[value or "NULL" for value in row] for row in rows]


def menu_of(page, column):
    facet = page.locator("details", has=page.locator("summary", has_text=f"{column}:"))
    facet.locator("summary").click()
    expect(facet.locator(".values")).to_have_attribute("aria-busy", "false")
    return facet


def tick(menu, value):
    menu.locator("label", has=menu.page.get_by_text(value, exact=True)).get_by_role("checkbox").check()


def test_a_filter_has_exact_counts_rows_bars_and_downloads(page, url, flights_store):
    def count(condition):
        return int(rows_of(flights_store, f"SELECT count(*) FROM pairs WHERE {condition}")[0][0])

    page.goto(f"{url}#index=pairs")
    menu = menu_of(page, "dest")
    tick(menu, "MIA")
    tick(menu, "ORD")
    menu = menu_of(page, "first")
    menu.get_by_role("searchbox").fill("60")
    sixty = menu.locator("label", has=page.get_by_text("60", exact=True))
    expect(sixty.locator("small")).to_have_text(f"{count('dest IN ($$MIA$$, $$ORD$$) AND first = 60'):,}")
    tick(menu, "60")
    page.keyboard.press("Escape")

    chosen = "dest IN ('MIA', 'ORD') AND first = 60"
    expect(page.locator(".status")).to_contain_text(f"of {count(chosen):,} answers")
    expect(page.locator(".bars a[href]")).to_have_count(2)
    expect(page.locator(".bars a[href]").last).to_have_accessible_name(
        f"ORD: {count('dest = $$ORD$$ AND first = 60'):,} answers"
    )
    boston = menu_of(page, "dest").locator("label", has_text="BOS")
    expect(boston.locator("small")).to_have_text(f"{count('dest = $$BOS$$ AND first = 60'):,}")
    page.keyboard.press("Escape")

    jump(page, "percent", "75")
    expect(page.locator(".marked")).to_have_count(1)
    place, rows = -(-3 * count(chosen) // 4) - 1, settled_rows(page)
    page_of_them = f"FROM pairs WHERE {chosen} LIMIT {{}} OFFSET {place}"
    assert rows == rows_of(flights_store, "SELECT rowid, * " + page_of_them.format(len(rows)))
    page.reload()
    assert settled_rows(page) == rows
    assert downloaded(page, "From here") == printed(flights_store, "query", page_of_them.format(1000))
    _, *sample = csv.reader(io.StringIO(downloaded(page, "Random sample")))
    assert (len(sample), {(dest, first) for dest, first, _ in sample}) == (
        1000,
        {("MIA", "60"), ("ORD", "60")},
    )


def test_a_filter_goes_with_bounds_and_null(page, url, flights_store):
    page.goto(f"{url}#index=pairs&equal=ORD&to=-5&is.second=%5CN&is.second=7")
    rows = settled_rows(page)
    chosen = "dest = 'ORD' AND first >= -5 AND (second IS NULL OR second = 7)"
    assert rows == rows_of(flights_store, f"SELECT rowid, * FROM pairs WHERE {chosen} LIMIT {len(rows)}")
    jump(page, "position", "0")
    expect_marked(page, 0)
    expect(page.locator("summary.chosen")).to_have_count(0)
    expect(page.locator(".message")).to_contain_text("outside the filter")


def test_a_facet_with_too_many_values_says_so(page, store):
    joindex.build("q", "SELECT range AS a, range % 7 AS b FROM range(200000) ORDER BY a, b", store=store)
    with serving(store) as server:
        page.goto(server.url)
        expect(menu_of(page, "b")).to_contain_text("too many values")


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT second, dest FROM pairs WHERE first > 0 ORDER BY first DESC, second",
        "SELECT dest, first, count(*) AS n FROM pairs GROUP BY ALL ORDER BY n DESC, dest, first",
    ],
)
def test_the_result_of_sql_scrolls_like_an_index(page, url, flights_store, sql):
    page.goto(url)
    page.get_by_role("link", name="SQL", exact=True).click()
    page.get_by_role("textbox", name="SQL").fill(sql)
    page.keyboard.press("Control+Enter")
    count = int(rows_of(flights_store, f"SELECT count(*) FROM ({sql})")[0][0])
    expect(page.locator(".status")).to_contain_text(f"of {count:,} answers")
    drag_bar(page, 0, 0.5)
    rows = settled_rows(page)
    first = int(rows[0][0])
    assert 0.48 < first / count < 0.52
    assert [row[1:] for row in rows] == rows_of(flights_store, f"{sql} LIMIT {len(rows)} OFFSET {first}")
    assert downloaded(page, "From here") == printed(
        flights_store, "query", f"{sql} LIMIT 1000 OFFSET {first}"
    )


def test_a_fault_in_sql_is_shown_under_its_text(page, url):
    page.goto(f"{url}#index=pairs")
    page.get_by_role("link", name="Ask it in SQL").click()
    box = page.get_by_role("textbox", name="SQL")
    expect(box).to_have_value('SELECT * FROM "pairs"')
    box.fill("SELECT dset FROM pairs")
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.get_by_role("alert")).to_contain_text("dset")
    expect(box).to_have_value("SELECT dset FROM pairs")
    page.go_back()
    assert settled_rows(page)[0][1] == "ABQ"


@pytest.mark.parametrize(
    "values",
    [
        ["", 'it\'s "$1" ?', "\\N"],
        [-0.1, float("inf"), float("nan")],
        [False, True],
        [Decimal("1.50"), Decimal("-2.25")],
        [datetime(2020, 1, 1, 2, 3, 4, 5, tzinfo=UTC), datetime(1900, 1, 1, tzinfo=UTC)],
        [timedelta(days=1, microseconds=1), timedelta(0)],
        [b"\x00\xff\\", b"a"],
    ],
    ids=lambda values: type(values[0]).__name__,
)
def test_a_value_of_any_type_can_be_ticked_and_followed(page, store, values):
    column = 'a "b"'
    table = pyarrow.table({column: [*values, None], "n": range(len(values) + 1)})
    joindex.build('q "r"', "FROM t ORDER BY 1, 2", {"t": table}, store=store, live=True)
    with serving(store) as server:
        page.goto(server.url)
        rows, boxes = settled_rows(page), menu_of(page, column).get_by_role("checkbox")
        for at, row in enumerate(rows):
            boxes.nth(at).check()
            expect(page.locator("tbody tr")).to_have_count(at + 1)
            assert settled_rows(page)[-1] == row
        page.keyboard.press("Escape")
        page.locator("tbody tr").nth(1).click()
        expect_marked(page, 1)
        store.apply('q "r"', upsert={"t": table.set_column(1, "n", [[-1] * len(table)])})
        expect_marked(page, 3)
