"""The page, on values that are long, look alike, or are hard to spell."""

import csv
import io

import joindex
import pyarrow
import pytest
from browsing import downloaded, expect_marked, jump, settled_rows
from playwright.sync_api import expect
from serving import serving

ADDRESS = "〒100-8111 東京都千代田区千代田一丁目一番一号宮内庁内"
PARAGRAPH = "\n".join(["It goes on and on. " * 30] * 3)
LONG_NAME = "a column whose name is far longer than any cell of the grid could ever be"
TEXTS = [ADDRESS, PARAGRAPH, "a b", "a    b", "a\tb", "a b "]


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    store = joindex.Store(tmp_path_factory.mktemp("store"))

    def build(name, query, columns, **options):
        joindex.build(name, query, {"t": pyarrow.table(columns)}, store=store, **options)

    build("texts", "FROM t ORDER BY n", {"n": range(len(TEXTS)), LONG_NAME: TEXTS})
    build("nulls", "FROM t ORDER BY x, n", {"x": ["\\N", "y" * 300, None, None], "n": [1, 2, 3, 4]})
    build("caseless", "FROM t ORDER BY x COLLATE NOCASE", {"x": ["a", "B", "b"]})
    many = [f"t{n:05}" for n in range(20_000)] + ["t15000x"] * 2000
    build("skewed", "SELECT x FROM t a JOIN t b USING (x) ORDER BY x", {"x": many})
    build("huge", "SELECT range AS n, text FROM range(1000), t ORDER BY n", {"text": ["é" * 385_000]})
    people = {"town": ["Paris, Texas", "Paris"], "id": [1, 1], "name": ["b", "a"], "age": [2, 1]}
    build("keyed", "SELECT name FROM t ORDER BY age", people, key=["town", "id"])
    build(
        "either",
        "SELECT a.n, b.n FROM t a JOIN t b ON a.j = b.j OR a.k = b.k",
        {"n": range(3000), "j": [n % 2 for n in range(3000)], "k": [n % 3 for n in range(3000)]},
    )
    with serving(store) as server:
        yield server.url


def is_cut_off(locator):
    return locator.evaluate("own => own.scrollWidth > own.clientWidth")


def test_every_value_can_be_read_whole_by_keyboard(page, url):
    page.goto(f"{url}#index=texts")
    assert [row[2] for row in settled_rows(page)[2:]] == ["a b", "a    b", "a⇥b", "a b␣"]
    width = "cell => { const all = new Range(); all.selectNodeContents(cell); return all.getBoundingClientRect().width }"
    one, four = (page.locator("tbody tr").nth(at).locator("td").nth(1).evaluate(width) for at in (2, 3))
    assert four > one

    page.keyboard.press("Enter")
    dialog = page.get_by_role("dialog")
    for position, text in enumerate(TEXTS):
        expect(dialog.get_by_role("heading")).to_have_text(f"Position {position}")
        assert dialog.locator("dd").last.text_content() == text
        expect(dialog.locator("dt").last).to_contain_text(LONG_NAME)
        assert not is_cut_off(dialog.locator(".fields"))
        page.keyboard.press("ArrowRight")
    page.keyboard.press("Escape")
    expect(dialog).to_be_hidden()
    expect(page.locator(".grid")).to_be_focused()

    page.locator("tbody tr").nth(1).dblclick()
    expect(dialog.get_by_role("heading")).to_have_text("Position 1")


def test_huge_rows_are_shown_without_being_fetched_whole(page, url):
    sizes = []
    page.on("requestfinished", lambda request: sizes.append(request.sizes()["responseBodySize"]))
    page.goto(f"{url}#index=huge")
    assert settled_rows(page)[3][:2] == ["3", "3"]
    assert sum(sizes) < 500_000
    page.get_by_role("button", name="Open row").click()
    assert page.get_by_role("dialog").locator("dd").last.text_content() == "é" * 385_000


def test_null_is_not_like_any_text(page, url):
    page.goto(f"{url}#index=nulls")
    text, long, null = (page.locator(".bars a").nth(at) for at in range(3))
    looks = "bar => getComputedStyle(bar.firstChild).backgroundImage"
    assert null.evaluate(looks) != text.evaluate(looks)
    long.hover()
    expect(page.locator(".histogram strong")).to_have_text("1 answer")
    expect(page.locator(".histogram strong")).to_be_in_viewport(ratio=1)
    assert is_cut_off(page.locator(".caption"))

    text.click()
    expect(page.locator(".trail a").last).to_have_text("x = \\N")
    page.reload()
    assert settled_rows(page) == [["0", "\\N", "1"]]
    page.go_back()
    expect(page.locator(".histogram h2")).to_have_text("Answers by x")
    null.click()
    expect(page.locator(".trail a").last).to_have_text("x = NULL")
    assert [row[2] for row in settled_rows(page)] == ["3", "4"]


def test_the_tall_bar_is_its_value(page, url):
    page.goto(f"{url}#index=skewed")
    page.get_by_role("link", name="t15000x: 4,000,000 answers").click()
    expect(page.locator(".trail a").last).to_have_text("x = t15000x")


def test_a_key_has_a_field_for_each_column_and_is_downloaded(page, url):
    page.goto(f"{url}#index=keyed")
    page.get_by_label("Jump by").select_option("key")
    page.get_by_label("town").fill("Paris, Texas")
    page.get_by_label("id", exact=True).fill("1")
    page.get_by_role("button", name="Jump").click()
    expect_marked(page, 1)
    _, *values = settled_rows(page)[1]
    header, row = csv.reader(io.StringIO(downloaded(page, "From here")))
    assert (sorted(header), row) == (["id", "name", "town"], values)


def test_a_download_shows_its_progress_and_can_be_cancelled(page, url):
    page.goto(f"{url}#index=huge")
    settled_rows(page)
    slowly = {"offline": False, "latency": 0, "downloadThroughput": 2_000_000, "uploadThroughput": -1}
    page.context.new_cdp_session(page).send("Network.emulateNetworkConditions", slowly)
    page.get_by_role("button", name="From here").click()
    expect(page.locator(".download p")).to_contain_text("B so far")
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("button", name="From here")).to_be_enabled()
    expect(page.locator(".download p")).to_be_empty()


def test_a_part_says_how_many_answers_it_takes_away(page, url):
    page.goto(f"{url}#index=either")
    expect(page.locator(".part").last).to_have_text("Part 2 takes away 1,500,000 answers")


def test_a_key_that_ignores_case_is_found_in_any(page, url):
    page.goto(f"{url}#index=caseless")
    jump(page, "value", "B")
    expect_marked(page, 1)


def test_a_collation_key_is_not_offered(page, postgres, store):
    postgres.script(
        """CREATE TABLE t (n int, x text COLLATE "en-x-icu"); INSERT INTO t VALUES (1, 'a'), (1, 'B')"""
    )
    joindex.build("q", "SELECT n, x FROM t ORDER BY n, x", data=postgres.location, store=store)
    with serving(store) as server:
        page.goto(server.url)
        expect(page.locator("summary")).to_have_text(["n: any"])
        page.locator(".bars a").click()
        expect(page.locator(".histogram")).to_be_hidden()
        assert settled_rows(page) == [["0", "1", "a"], ["1", "1", "B"]]
