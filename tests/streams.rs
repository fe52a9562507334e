//! Joins that do not grow are streamed, and pages are built from few rows. Neither changes an answer.

use joindex::Join;

use crate::support::answers;
use crate::support::{Dice, Sandbox, assert_mentions, lines};

/// Each sale has at most one shop and one item, and each item has three prices over time.
fn tables() -> Sandbox {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(8));
    let sale = |id: usize| {
        let mut nullable =
            |values: usize| if dice.below(9) == 0 { String::new() } else { dice.below(values).to_string() };
        let (shop, item, units) = (nullable(14), nullable(60), nullable(7));
        format!("{id},{shop},item {item},{units},{},{}e-1", dice.below(90), dice.below(99))
    };
    sandbox.write_table("sales", "id,shop,item,units,day,weight", (0..2600).map(sale));
    let shops = (0..12).map(|id| format!("{id},region {},{}", id % 3, id % 4));
    sandbox.write_table("shops", "shop,region,maker", shops.chain([",nowhere,".to_owned()]));
    sandbox.write_table("items", "item,maker", (0..50).map(|id| format!("item {id},{}", id % 4)));
    let price = |at: usize| format!("item {},{},{}.{:02}", at / 3, at % 3 * 30, at % 11, at % 100);
    sandbox.write_table("prices", "item,since,price", (0..150).map(price));
    sandbox
}

fn plan(join: &Join) -> String {
    join.explain().unwrap().to_string()
}

#[test]
fn a_stream_finds_the_groups_that_elimination_finds() {
    let sandbox = tables();
    for (query, probes) in [
        (
            "SELECT region, count(*), sum(units), min(item) FROM sales JOIN shops USING (shop) GROUP BY 1",
            "looks up shops by shop",
        ),
        (
            "SELECT region, count(units) FROM sales s JOIN shops p ON s.shop IS NOT DISTINCT FROM p.shop GROUP BY 1",
            "looks up shops as p by",
        ),
        (
            "SELECT region, day // 30, median(units) FROM sales JOIN shops USING (shop) JOIN items USING (item, maker) GROUP BY ALL",
            "looks up shops by shop; looks up items by",
        ),
        (
            "SELECT shop, sum(units * price) FROM sales JOIN prices USING (item) WHERE day - since BETWEEN 0 AND 29 GROUP BY 1",
            "looks up prices by item",
        ),
        (
            "SELECT sum(9 // (units - maker)) FROM sales JOIN items USING (item) WHERE units <> maker AND 9 // (units - maker) < 9",
            "looks up items by item",
        ),
        (
            "SELECT count(*) FROM sales JOIN items USING (item) WHERE (units = 1 AND maker = 2) OR (units = 3 AND maker = 0)",
            "(filtered); looks up items (filtered)",
        ),
    ] {
        let join = sandbox.join(query);
        assert_mentions(plan(&join), &format!("streams sales…{probes}"));
        // A declared FD is checked on codes, which a stream does not make.
        let eliminated =
            join.clone().fd(if query.contains("sales s") { "s: id -> day" } else { "sales: id -> day" });
        assert!(!plan(&eliminated).contains("streams"), "{query}");
        assert_eq!(lines(&join.query().unwrap()), lines(&eliminated.query().unwrap()), "{query}");
    }
}

#[test]
fn a_join_that_grows_is_streamed_only_a_little_and_within_the_budget() {
    let sandbox = tables();
    let is_streamed = |from: &str, budget: u64| {
        plan(&sandbox.join(&format!("SELECT count(*) FROM {from}")).max_rows(budget)).contains("streams")
    };
    assert!(is_streamed("sales JOIN items USING (item)", 0));
    assert!(is_streamed("sales JOIN prices USING (item)", 3 * 2600));
    assert!(!is_streamed("sales JOIN prices USING (item)", 3 * 2600 - 1));
    assert!(!is_streamed("sales a JOIN sales b USING (item)", u64::MAX));
}

#[test]
fn floats_add_up_alike_on_any_number_of_threads() {
    let sandbox = tables();
    let rows = std::fs::read(sandbox.path("sales.csv")).unwrap();
    (0..5).for_each(|part| sandbox.write(&format!("many/{part}.csv"), &rows));
    let join = sandbox.join("SELECT region, sum(weight / 7) FROM many JOIN shops USING (shop) GROUP BY 1");
    let sums = [1, 2, 5].map(|threads| lines(&join.clone().threads(threads).query().unwrap()));
    assert!(sums[0].len() == 3 && sums[1] == sums[0] && sums[2] == sums[0], "{sums:?}");
}

#[test]
fn a_page_of_a_query_is_that_of_its_whole_index_with_its_ties_and_its_count() {
    let sandbox = tables();
    for query in [
        "FROM sales ORDER BY units DESC NULLS FIRST",
        "SELECT day >= 0 AS always, shop IS NULL AS lacks, item, weight FROM sales ORDER BY 1, 2, 3, 4",
        "SELECT id, region FROM sales JOIN shops USING (shop) ORDER BY region DESC, weight",
        "SELECT units, price FROM sales JOIN prices USING (item) WHERE since < day ORDER BY item",
    ] {
        let whole = lines(&sandbox.build(query).with_hidden_columns());
        for (offset, limit) in
            [(0, 1), (270, 40), (1500, 3), (whole.len() - 2, 9), (whole.len() + 1, 2), (7, 0)]
        {
            let page = sandbox.join(&format!("{query} LIMIT {limit} OFFSET {offset}")).query().unwrap();
            let wanted: Vec<String> = whole.iter().skip(offset).take(limit).cloned().collect();
            assert_eq!(lines(&page.with_hidden_columns()), wanted, "{query} at {offset}");
            assert_eq!(page.count_without_limit(), Some(whole.len() as u128), "{query} at {offset}");
        }
    }
}

#[test]
fn another_value_in_a_group_is_found_from_its_extremes() {
    let sandbox = tables();
    for (negation, keys) in
        [("", "b.item = a.item AND b.day = a.day AND"), ("NOT", "b.day = a.day AND"), ("", "")]
    {
        let query = |other: &str| {
            let subquery =
                format!("FROM sales b WHERE {keys} {other} <> a.shop AND b.units = 2 AND b.id % 5 = 0");
            sandbox.join(&format!("SELECT id FROM sales a WHERE {negation} EXISTS ({subquery})")).max_rows(0)
        };
        let (by_extremes, by_a_cut) = (query("b.shop"), query("coalesce(b.shop, NULL)"));
        assert!(!plan(&by_extremes).contains("cut by") && plan(&by_a_cut).contains("cut by"));
        let found = lines(&by_extremes.query().unwrap());
        assert!((1..2600).contains(&found.len()));
        assert_eq!(found, lines(&by_a_cut.query().unwrap()));
    }
}

#[test]
fn pairs_under_a_negated_or_are_counted_with_no_join() {
    let sandbox = tables();
    let count = |condition: &str| {
        let query = format!(
            "SELECT count(*) FROM sales a JOIN sales b ON a.day = b.day AND a.item < b.item AND {condition}"
        );
        lines(&sandbox.join(&query).max_rows(0).query().unwrap())
    };
    assert_eq!(
        count("NOT (a.shop = b.shop OR a.units = b.units)"),
        count("a.shop <> b.shop AND a.units <> b.units")
    );
}

#[test]
fn keys_that_are_equal_only_as_floats_are_one_group() {
    let rows = "k,f,x 9007199254740992,9.007199254740992e15,1 9007199254740993,9.007199254740992e15,2";
    let query = "SELECT x FROM p a WHERE EXISTS (FROM p b WHERE b.k = a.f AND b.x <> a.x)";
    assert_eq!(Sandbox::with(&[("p", rows)]).answers(query), "1 2");
}

#[test]
fn an_equality_under_a_negated_or_guards_the_branches_after_it() {
    let a = format!("k,x 1,9000000000000000000{}", " 2,1".repeat(20));
    let sandbox = Sandbox::with(&[("a", &a), ("c", &format!("k,y{}", " 1,2".repeat(20)))]);
    let join = sandbox.join("SELECT count(*) FROM a, c WHERE NOT (a.k = c.k OR c.y * a.x * a.x * a.x = 1)");
    assert_eq!(answers(&join.query().unwrap()), "400");
}
