"""The page, while its index is replaced, dropped or changed."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import joindex
import pyarrow
import pytest
from browsing import expect_marked, expect_unmarked, jump, settled_rows
from databases import eventually
from playwright.sync_api import expect
from serving import serving

BOARD = "SELECT id, team, score, rank() OVER (ORDER BY score DESC) AS place FROM t ORDER BY score DESC, id"


@pytest.fixture
def server(store):
    with serving(store) as running:
        yield running


def build(store, rows, order):
    query = f"SELECT range % 3 AS a, 'b' || range % 5 AS b, range AS n FROM range({rows}) ORDER BY {order}"
    joindex.build("q", query, store=store, replace=True)


def players(ids, scores):
    return {"t": pyarrow.table({"id": ids, "team": [id % 3 for id in ids], "score": scores})}


def build_board(store, **options):
    tables = players(range(1000), range(0, 10_000, 10))
    joindex.build("board", BOARD, tables, store=store, live=True, primary_keys={"t": "id"}, **options)


def marked_row(page):
    return page.locator(".marked > :not(.filler)")


def test_a_replaced_index_gets_a_notice_and_no_new_count(page, server, store):
    build(store, 300, "a, n")
    page.goto(server.url)
    expect(page.locator(".bars a")).to_have_count(3)
    build(store, 900, "a, n")
    expect(page.get_by_role("alert")).to_contain_text("has been replaced")
    expect(page.locator("nav [aria-current]")).to_contain_text("replaced")
    expect(page.locator("body")).not_to_contain_text("900")

    page.locator(".bars a").first.click()
    expect(page.locator(".grid")).to_be_hidden()
    page.get_by_role("button", name="Show the new one").click()
    expect(page.locator(".status")).to_contain_text("of 300 answers")
    expect(page.locator(".trail a").last).to_have_text("a = 0")
    expect(page.locator("nav [aria-current]")).to_contain_text("900")
    expect(page.get_by_role("alert")).to_have_count(0)

    del store["q"]
    expect(page.get_by_role("alert")).to_contain_text("has been dropped")


def test_the_new_index_may_have_another_order(page, server, store):
    build(store, 300, "b, n")
    page.goto(f"{server.url}#index=q&equal=b1&at=70")
    expect_marked(page, 70)
    build(store, 30, "n")
    page.get_by_role("button", name="Show the new one").click()
    assert settled_rows(page)[1] == ["1", "1", "b1", "1"]
    page.wait_for_url("**/#index=q")

    page.goto(f"{server.url}#index=q&equal=b1")
    page.get_by_role("link", name="Show all answers").click()
    expect(page.locator(".status")).to_contain_text("of 30 answers")


def test_a_live_index_keeps_the_marked_row_where_it_is_on_the_screen(page, server, store):
    build_board(store, key="id")
    page.goto(f"{server.url}#index=board&at=500")
    settled_rows(page)
    page.locator("tbody tr").nth(4).click()
    expect(marked_row(page)).to_have_text(["504", "495", "0", "4950", "505"])
    box = page.locator(".marked").bounding_box()

    store.apply("board", upsert=players([495, 1000], [9005, 20_000]))
    expect(marked_row(page)).to_have_text(["100", "495", "0", "9005", "101"])
    assert page.locator(".marked").bounding_box() == box
    expect(page.locator("main > header")).to_contain_text("1,001")
    expect(page.get_by_role("alert")).to_have_count(0)
    page.wait_for_url("**&at=100")

    store.apply("board", delete={"t": pyarrow.table({"id": [495]})})
    expect_unmarked(page, "no longer")


def test_a_row_without_a_key_is_followed_through_a_filter_and_when_open(page, server, store):
    query = "FROM t ORDER BY team, score"
    joindex.build("q", query, players(range(90), range(90)), store=store, live=True)
    page.goto(f"{server.url}#index=q&is.team=1&is.team=2&at=40")
    expect(marked_row(page)).to_have_text(["40", "31", "1", "31"])
    page.get_by_role("button", name="Open row").click()
    store.apply("q", upsert=players([100, 102], [-1, -1]))
    expect(page.get_by_role("dialog").get_by_role("heading")).to_have_text("Position 42")
    expect(marked_row(page)).to_have_text(["42", "31", "1", "31"])
    expect(page.locator(".status")).to_contain_text("of 61 answers")


def test_steady_commits_neither_stop_the_page_nor_mix_versions(page, server, store):
    build_board(store)
    is_done = threading.Event()

    def commit():
        for round in itertools.takewhile(lambda _: not is_done.is_set(), itertools.count(1)):
            store.apply("board", upsert=players(range(1000), range(10_000 * round, 10_000 * (round + 1), 10)))

    with ThreadPoolExecutor() as pool:
        committing = pool.submit(commit)
        try:
            page.goto(f"{server.url}#index=board")
            for position in (40, 340, 640):
                jump(page, "position", str(position))
                rows = settled_rows(page)
                assert len({int(row[3]) // 10_000 for row in rows}) == 1
                expect(page.locator("tbody tr").first.locator("td").nth(2)).not_to_have_text(rows[0][3])
        finally:
            is_done.set()
        committing.result()
    expect(page.get_by_role("alert")).to_have_count(0)


def test_the_result_of_a_query_says_when_it_is_out_of_date(page, server, store):
    build_board(store)
    page.goto(f"{server.url}#sql=SELECT score FROM board")
    assert settled_rows(page)[0] == ["0", "9990"]
    store.apply("board", upsert=players([1000], [-5]))
    expect(page.get_by_role("alert")).to_contain_text("has changed")
    page.locator(".grid").press("End")
    assert settled_rows(page)[-1] == ["999", "0"]
    page.get_by_role("button", name="Run again").click()
    expect(page.locator(".status")).to_contain_text("of 1,001 answers")


def test_a_server_that_stops_is_noticed(page, server, store):
    build(store, 300, "n")
    page.goto(server.url)
    settled_rows(page)
    server.process.kill()
    expect(page.get_by_role("alert")).to_contain_text("does not answer")


def test_back_marks_no_row_of_a_later_version(page, server, store):
    build_board(store, key="id")
    build(store, 30, "n")
    page.goto(f"{server.url}#index=board&at=500")
    expect_marked(page, 500)
    page.get_by_role("link", name="q 30").click()
    expect(page.locator("h1")).to_have_text("q")
    store.apply("board", upsert=players([1000], [20_000]))
    page.go_back()
    expect(page.locator("tbody .position").first).to_have_text("500")
    expect(page.locator(".marked")).to_have_count(0)


def test_a_slow_menu_fills_under_commits(page, server, store):
    joindex.build("q", "SELECT team, id FROM t ORDER BY ALL", players([0], [0]), store=store, live=True)
    page.add_init_script("""const quick = fetch;
        window.fetch = async (url, options) => {
            const response = await quick(url, options);
            await new Promise((done) => setTimeout(done, options.body?.includes("GROUP BY") ? 1500 : 0));
            return response;
        };""")
    page.goto(server.url)
    page.get_by_text("team: any").click()
    ids = itertools.count(1)

    def commit_and_look():
        store.apply("q", upsert=players([next(ids)], [0]))
        return page.get_by_role("checkbox").count() == 3

    eventually(commit_and_look)


def test_a_proxy_that_fails_for_a_moment_takes_no_rows_away(page, server, store):
    build(store, 300, "n")
    page.goto(server.url)
    rows = settled_rows(page)
    page.route("**/api/**", lambda route: route.fulfill(status=502, body="Bad Gateway"))
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    page.unroute("**/api/**")
    expect(page.get_by_role("alert")).to_have_count(0)
    assert settled_rows(page) == rows
