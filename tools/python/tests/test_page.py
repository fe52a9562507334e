"""The page, in headless Chromium."""

import shlex
import subprocess
from urllib.parse import quote

import joindex
import pyarrow
import pytest
from browsing import downloaded, drag_bar, expect_marked, expect_unmarked, jump, settled_rows, shown
from conftest import COMMAND, PAIRS, ROOT
from playwright.sync_api import expect
from serving import printed, serving

MARKUP = "<img src=x onerror=alert(1)>"
DIGITS = "SELECT a.n AS a, b.n AS b, c.n AS c, d.n AS d, e.n AS e FROM t a, t b, t c, t d, t e ORDER BY ALL"


@pytest.fixture(scope="module")
def indexes(tmp_path_factory):
    store = joindex.Store(tmp_path_factory.mktemp("store"))
    joindex.build("pairs", PAIRS, data=ROOT / "examples", store=store)
    joindex.build("vast", DIGITS, {"t": pyarrow.table({"n": range(10_000)})}, store=store)
    table = pyarrow.table({MARKUP: [MARKUP, "=1+1", None], "id": [2**63 - 1, 2, 3]})
    joindex.build(MARKUP, f"FROM t ORDER BY 1 -- {MARKUP}", {"t": table}, store=store, key="id")
    joindex.build("nothing", "SELECT 1 WHERE false", store=store)
    return store


@pytest.fixture(scope="module")
def url(indexes):
    with serving(indexes) as server:
        yield server.url


@pytest.mark.parametrize("name", ["pairs", "vast"])
def test_dragging_and_stepping_reach_every_row(page, url, indexes, name):
    count = indexes[name].size
    page.goto(f"{url}#index={name}")
    assert shown(page, indexes, name).start == 0
    drag_bar(page, 0, 0.5)
    middle = shown(page, indexes, name).start
    assert 0.48 < middle / count < 0.52

    page.locator(".grid").press("ArrowDown")
    assert shown(page, indexes, name).start == middle + 1
    page.locator(".grid").hover()
    page.mouse.wheel(0, -3 * 28)
    expect(page.locator("tbody .position").first).to_have_text(f"{middle - 2:,}")
    page.wait_for_url(f"**/#index={name}&at={middle - 2}")
    page.reload()
    assert shown(page, indexes, name).start == middle - 2

    drag_bar(page, 0.5, 1.05)
    assert shown(page, indexes, name).stop == count
    expect(page.locator("tbody tr").last).to_be_in_viewport(ratio=0.9)
    page.locator(".grid").press("Home")
    assert shown(page, indexes, name).start == 0


def test_jumps_are_exact(page, url, indexes):
    page.goto(f"{url}#index=vast")
    jump(page, "position", f"{2**60 + 1:,}")
    expect_marked(page, 2**60 + 1)
    jump(page, "percent", "99.999")
    expect_marked(page, 99_999 * 10**15 - 1)
    assert shown(page, indexes, "vast").start == 99_999 * 10**15 - 1

    page.get_by_role("link", name="pairs").click()
    expect(page.locator("h1")).to_have_text("pairs")
    jump(page, "value", "ORD")
    expect_marked(page, indexes["pairs"].range(equal="ORD").start)
    assert shown(page, indexes, "pairs").start == indexes["pairs"].range(equal="ORD").start


def test_a_click_narrows_to_a_group_and_downloads_follow(page, url, indexes):
    group = indexes["pairs"].range(equal="ORD")
    page.goto(f"{url}#index=pairs")
    page.get_by_role("link", name=f"ORD: {len(group):,} answers").click()
    expect(page.locator(".histogram h2")).to_have_text("Answers by first")
    assert shown(page, indexes, "pairs").start == group.start
    page.locator(".grid").press("End")
    last = shown(page, indexes, "pairs")
    assert last.stop == group.stop

    with page.expect_download() as download:
        page.get_by_role("button", name="From here").click()
    assert download.value.path().read_text() == printed(indexes, "get", "pairs", f"{last.start}..{last.stop}")
    with page.expect_download() as download:
        page.get_by_role("button", name="Random sample").click()
    seed = download.value.suggested_filename.removesuffix(".csv").rpartition("-")[2]
    assert download.value.path().read_text() == printed(
        indexes, "sample", "pairs", "-n1000", "--seed", seed, "--equal", "ORD"
    )

    page.go_back()
    expect(page.locator(".histogram h2")).to_have_text("Answers by dest")
    expect(page.locator(".layer")).to_have_count(2)


def test_markup_stays_text(page, url):
    page.goto(url)
    expect(page.locator("h1")).to_have_text(MARKUP)
    assert settled_rows(page) == [["0", MARKUP, str(2**63 - 1)], ["1", "=1+1", "2"], ["2", "NULL", "3"]]
    jump(page, "key", "3")
    expect_marked(page, 2)
    page.locator(".bars a").first.click()
    expect(page.locator(".trail a").last).to_contain_text(f"= {MARKUP}")
    expect(page.locator("main img, li img")).to_have_count(0)


def test_empty_failed_locked_and_replaced_states(page, url, store, tmp_path):
    page.goto(f"{url}#index=nothing")
    expect(page.get_by_text("No answers")).to_be_visible()
    page.goto(f"{url}#index=pears")
    expect(page.get_by_role("alert")).to_contain_text("has no index")

    (tmp_path / "token").write_text("s3cret")
    with serving(store, "--token-file", tmp_path / "token") as server:
        page.goto(server.url)
        page.get_by_label("Token").fill("s3cret")
        page.get_by_role("button", name="Open").click()
        expect(page.get_by_text("no indexes yet")).to_be_visible()
        joindex.build("q", "FROM t", {"t": pyarrow.table({"n": range(9000)})}, store=store)
        page.reload()
        settled_rows(page)
        joindex.build("q", "SELECT 7 AS n", store=store, replace=True)
        page.locator(".grid").press("End")
        page.get_by_role("button", name="Show the new one").click()
        assert settled_rows(page) == [["0", "7"]]


def test_what_is_not_found_is_not_marked(page, url, indexes):
    page.goto(f"{url}#index=pairs&at=5")
    expect_marked(page, 5)
    jump(page, "value", "ORE")
    expect_unmarked(page, "No answer has dest = ORE")
    assert shown(page, indexes, "pairs").start == indexes["pairs"].range(equal="ORD").stop
    page.wait_for_url("**&at=2*")
    page.reload()
    settled_rows(page)
    expect(page.locator(".marked")).to_have_count(0)

    count = indexes["pairs"].size
    for text, message in ((count, f"the last is {count - 1:,}"), (-count - 1, "before the first")):
        jump(page, "position", str(text))
        expect_unmarked(page, message)
    page.goto(f"{url}#index=pairs&at={count}")
    expect_unmarked(page, f"no position {count:,}")


def test_a_jump_to_just_after_the_bounds_leaves_them(page, url, indexes):
    page.goto(f"{url}#index={quote(MARKUP)}&equal={quote(MARKUP)}")
    assert len(settled_rows(page)) == 1
    jump(page, "key", "2")
    expect_marked(page, 1)
    expect(page.locator(".trail a")).to_have_text(["All answers"])


def test_links_and_downloads_start_at_the_marked_row(page, url, indexes):
    count = indexes["pairs"].size
    page.goto(f"{url}#index=pairs")
    jump(page, "position", "-3")
    expect_marked(page, count - 3)
    page.get_by_role("button", name="Copy link").click()
    assert page.evaluate("navigator.clipboard.readText()") == f"{url}#index=pairs&at={count - 3}"
    assert downloaded(page, "From here") == printed(indexes, "get", "pairs", f"{count - 3}..")


def test_an_error_of_one_way_to_jump_does_not_block_another(page, url, indexes):
    page.goto(f"{url}#index=pairs")
    jump(page, "position", "ORD")
    expect_unmarked(page, "whole number")
    page.get_by_label("Jump by").select_option("value")
    page.get_by_role("button", name="Jump").click()
    expect_marked(page, indexes["pairs"].range(equal="ORD").start)
    expect(page.locator(".message")).to_be_empty()


def test_back_undoes_a_jump_and_a_link_may_count_from_the_end(page, url, indexes):
    page.goto(f"{url}#index=pairs&at=-1")
    expect_marked(page, indexes["pairs"].size - 1)
    jump(page, "position", "1000")
    expect_marked(page, 1000)
    page.locator(".grid").press("PageDown")
    scrolled = shown(page, indexes, "pairs")
    jump(page, "percent", "50")
    expect_marked(page, indexes["pairs"].size // 2 - 1)
    page.go_back()
    expect(page.locator("tbody .position").first).to_have_text(f"{scrolled.start:,}")
    expect(page.locator(".marked")).to_have_count(0)
    page.go_back()
    expect_marked(page, indexes["pairs"].size - 1)


def test_a_short_drag_reaches_either_end(page, url, indexes):
    count = indexes["pairs"].size
    page.goto(f"{url}#index=pairs&at=86")
    expect_marked(page, 86)
    drag_bar(page, 0, -0.1)
    assert shown(page, indexes, "pairs").start == 0
    jump(page, "position", "-86")
    expect_marked(page, count - 86)
    drag_bar(page, 1, 1.05)
    assert shown(page, indexes, "pairs").stop == count


def test_a_wrong_token_is_named(page, store, tmp_path):
    (tmp_path / "token").write_text("s3cret")
    with serving(store, "--token-file", tmp_path / "token") as server:
        page.goto(server.url)
        page.get_by_label("Token").fill("secret")
        page.get_by_role("button", name="Open").click()
        expect(page.get_by_role("alert")).to_contain_text("not this server's token")


def test_the_advice_for_an_empty_store_works(page, tmp_path):
    (tmp_path / "t.csv").write_text("n\n7\n")
    with serving(joindex.Store(tmp_path / "it's a store")) as server:
        page.goto(server.url)
        expect(page.locator(".notice pre")).to_contain_text("--store")
        advice = page.locator(".notice pre").inner_text().replace("FOLDER", ".").replace("…", "* FROM t")
        subprocess.run([COMMAND, *shlex.split(advice)[1:]], cwd=tmp_path, check=True, capture_output=True)
        expect(page.locator("h1")).to_have_text("NAME")
        assert settled_rows(page) == [["0", "7"]]
