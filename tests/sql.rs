//! What queries mean, and how those that mean nothing are refused.

use joindex::{ErrorKind, Value};

use crate::support::{Sandbox, assert_mentions, types};

fn shop() -> Sandbox {
    Sandbox::with(&[
        ("people", "id,name,born,vip 1,Ann,1990-05-01,true 2,Bo,1985-01-31,false 3,,,"),
        ("orders", "id,person,price,qty 10,1,2.50,2 11,1,0.10,7 12,2,2.50, 13,,9.99,1"),
    ])
}

#[test]
fn filters_use_three_valued_logic() {
    let sandbox = shop();
    let cases = [
        ("NOT name = 'Ann'", "2"),
        ("name <> 'Ann' OR id = 3", "2 3"),
        ("name NOT IN ('Ann', NULL)", ""),
        ("id IN (3, 1.0, '2')", "1 2 3"),
        ("id NOT BETWEEN 1.5 AND 2", "1 3"),
        ("born < '1990-01-01'", "2"),
        ("born >= DATE '1985-01-31' AND born < TIMESTAMP '1990-05-01 00:00:01'", "1 2"),
        ("name LIKE '_n%' OR name ILIKE 'b_'", "1 2"),
        ("name IS NULL", "3"),
        ("vip", "1"),
        ("vip = 0 OR vip = 't'", "1 2"),
        ("vip IS NOT TRUE", "2 3"),
        ("name IS DISTINCT FROM 'Bo'", "1 3"),
        ("name = name", "1 2"),
        ("2 * id - 1 > id", "2 3"),
        ("1 = 0", ""),
    ];
    for (condition, expected) in cases {
        assert_eq!(
            sandbox.answers(&format!("SELECT id FROM people WHERE {condition}")),
            expected,
            "{condition}"
        );
    }
}

#[test]
fn names_resolve_as_in_duckdb() {
    let sandbox = shop();
    let names = |query: &str| {
        sandbox
            .build(query)
            .with_hidden_columns()
            .columns()
            .iter()
            .map(|column| column.name.clone())
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(
        names("SELECT * FROM people p JOIN orders o ON p.id = o.person"),
        "p.id name born vip o.id person price qty"
    );
    assert_eq!(names("SELECT * FROM orders NATURAL JOIN people"), "id person price qty name born vip");
    assert_eq!(names("SELECT P.NAME, name, o.* FROM People p, orders o(n, m)"), "name name_2 n m price qty");
    assert_eq!(
        names("SELECT name FROM people JOIN orders ON people.id = person ORDER BY price"),
        "name price people.id"
    );
    assert_eq!(sandbox.answers("SELECT -id AS qty FROM orders ORDER BY qty"), "-13 -12 -11 -10");
    assert_eq!(
        sandbox.answers("SELECT id, qty FROM orders ORDER BY 2 DESC NULLS FIRST"),
        "12,\\N 11,7 10,2 13,1"
    );
    assert_eq!(
        sandbox.answers(&format!(
            "SELECT people.id FROM '{}' ORDER BY ALL DESC",
            sandbox.path("people.csv").display()
        )),
        "3 2 1"
    );
    assert_eq!(sandbox.answers("SELECT price FROM orders"), "0.10 2.50 2.50 9.99");
    assert_eq!(sandbox.answers("SELECT DISTINCT price FROM orders, people;"), "0.10 2.50 9.99");
}

#[test]
fn sums_are_exact_and_null_when_a_term_is() {
    let sandbox = shop();
    let index = sandbox.build("SELECT 0.1 * price + qty - 1 AS s, id + qty FROM orders ORDER BY s DESC");
    assert_eq!(
        (crate::support::answers(&index), types(&index)),
        ("6.010,18 1.250,12 0.999,14 \\N,\\N".into(), "decimal(38,3) integer".into())
    );
    sandbox.write("big.csv", "n,huge,f\n9223372036854775807,90000000000000000000000000000000000000,inf\n9223372036854775807,0,1e0\n");
    assert_eq!(
        sandbox.answers("SELECT DISTINCT a.n, b.n, a.n + b.n FROM big a, big b"),
        "9223372036854775807,9223372036854775807,18446744073709551614"
    );
    for (sum, problem) in
        [("a.huge + a.huge", "overflows"), ("a.huge + b.huge", "overflows"), ("a.n + b.f", "NaN, infinite")]
    {
        assert_mentions(
            sandbox.try_build(&sandbox.join(&format!("SELECT {sum} FROM big a, big b"))).unwrap_err(),
            problem,
        );
    }
}

#[test]
fn a_row_that_joins_with_nothing_cannot_spoil_a_sum() {
    let sandbox = Sandbox::with(&[
        ("F", "id,f,huge 1,NaN,90000000000000000000000000000000000000 2,1.5,1"),
        ("K", "id,w 2,1"),
    ]);
    assert_eq!(
        sandbox.answers("SELECT f + w, 2 * huge + w, huge + huge FROM F JOIN K USING (id) ORDER BY 1"),
        "2.5,3,2"
    );
}

#[test]
fn the_printed_order_can_be_pasted_back() {
    let sandbox = Sandbox::with(&[("t", "top,trim,to,a-b,interval 1,2,3,4,5")]);
    let query = "SELECT top, trim, t.to, \"a-b\" AS x, interval AS x FROM t";
    let order = sandbox.build(query).info().order_by();
    assert_eq!(order, "ORDER BY \"top\", trim, \"to\", \"a-b\", interval");
    assert_eq!(sandbox.build(&format!("{query} {order}")).info().order_by(), order);
}

#[test]
fn floats_sort_nan_last_and_join_exact_numbers_as_floats() {
    let sandbox = Sandbox::with(&[("F", "x NaN -0.0 1e0 0.0 -inf 0.1"), ("D", "x 0.10 1.00 7.00")]);
    let index = sandbox.build("SELECT DISTINCT x FROM F");
    assert_eq!(crate::support::answers(&index), "-inf 0.0 0.1 1.0 NaN");
    assert_eq!([f64::NAN, -0.0].map(|float| index.rank(&[float.into()]).unwrap()), [Some(4), Some(1)]);
    assert_eq!(index.rank(&[Value::Text("1")]).unwrap_err().kind(), ErrorKind::Usage);
    assert_eq!(sandbox.answers("SELECT D.x, F.x FROM D, F WHERE D.x = F.x"), "0.10,0.1 1.00,1.0");
}

#[test]
fn rules_have_constants_wildcards_repeats_and_boolean_heads() {
    let sandbox = Sandbox::with(&[("E", "a,b,tag 1,1,x 1,2,y 1,2,x -2,1,x")]);
    assert_eq!(sandbox.answers("Q(a) :- E(a, a, _)"), "1");
    assert_eq!(sandbox.answers("Q(b, a) :- e(a, b, 'x') ORDER BY -(a - 2 * b)."), "1,1 2,1 1,-2");
    assert_eq!(sandbox.answers("% a comment\nQ(t) :- E(-2, _, t)"), "x");
    let (yes, no) = (sandbox.build("Q() :- E(_, b, _), E(b, _, 'y')"), sandbox.build("Q() :- E(_, 3, _)"));
    assert_eq!(
        (yes.count(), yes.rank(&[]).unwrap(), yes.batches(..).next().unwrap().unwrap().num_rows()),
        (1, Some(0), 1)
    );
    assert_eq!((no.count(), no.rank(&[]).unwrap()), (0, None));
}

#[test]
fn what_is_not_supported_is_named_and_pointed_at() {
    let sandbox = shop();
    // `^` marks where the caret must be.
    let cases = [
        ("SELECT ^name, count(*) FROM people", "must be in GROUP BY"),
        ("SELECT id FROM people WHERE ^count(*) > 1", "belongs in SELECT, HAVING or ORDER BY"),
        ("SELECT name FROM people ^POSITIONAL JOIN orders ON true", "POSITIONAL"),
        ("SELECT id FROM people; ^SELECT 1", "end of the query"),
        ("SELECT id,\n  ^nmae FROM people", "did you mean \"name\""),
        ("SELECT id FROM ^poeple", "did you mean \"people\""),
        ("SELECT ^id FROM people, orders", "ambiguous between people.id and orders.id"),
        ("SELECT id FROM people, ^people", "used twice"),
        ("SELECT id FROM people ORDER BY ^2", "no column 2"),
        ("SELECT DISTINCT id FROM people ORDER BY ^name", "not selected"),
        ("SELECT id FROM people WHERE ^born = 'soon'", "not a date"),
        ("SELECT id FROM people WHERE ^name = 7", "7 is not text"),
        ("SELECT id FROM people WHERE ^id LIKE '1%'", "LIKE needs text"),
        ("SELECT id FROM people WHERE name = ^'open", "unterminated"),
        ("^CREATE VIEW v AS SELECT 1", "CREATE is not supported…WITH"),
        ("^DROP TABLE people", "expected SELECT"),
        ("Q(^x) :- people(i, n, b, v)", "no atom has a variable \"x\""),
        ("Q(i) :- ^people(i, n)", "has 4 columns"),
        ("Q(i) :- people(i, n, b, v) ORDER BY ^n", "not in the head"),
        ("Q(i) :- people(i, n, b, v) ^LIMIT 1", "LIMIT…joindex top"),
    ];
    for (marked, message) in cases {
        let error = sandbox.try_build(&sandbox.join(&marked.replace('^', ""))).unwrap_err();
        let before = marked.split('^').next().unwrap();
        assert_eq!(error.kind(), ErrorKind::Query, "{marked}");
        assert_mentions(&error, message);
        assert_mentions(
            &error,
            &format!(
                "line {}, column {} ",
                before.split('\n').count(),
                before.rsplit('\n').next().unwrap().len() + 1
            ),
        );
    }
    assert!(!sandbox.store.path().exists());
}

#[test]
fn expressions_are_named_as_they_were_written() {
    let sandbox = shop();
    let query = "SELECT substr(name,1,1), extract(year from born), Trim(name) AS t FROM people p JOIN orders ON p.id = person";
    let index = sandbox.build(&format!("{query} ORDER BY price*qty  DESC"));
    let names: Vec<String> =
        index.with_hidden_columns().columns().iter().map(|column| column.name.clone()).collect();
    assert_eq!(names[..4], ["substr(name,1,1)", "extract(year from born)", "t", "price*qty"]);
    let order = index.info().order_by();
    assert_mentions(&order, "ORDER BY price*qty DESC, …substr(name,1,1)");
    assert_eq!(sandbox.answers(&format!("{query} {order}")), crate::support::answers(&index));
    let hard =
        sandbox.join("SELECT p.id FROM people p, orders ORDER BY length(name) * qty").explain().unwrap();
    assert_mentions(
        hard,
        "The expression length(name) * qty reads p and orders, and is sorted by…No lower bound",
    );
}

#[test]
fn rank_works_out_an_expression_that_is_only_sorted_by() {
    let index = shop().build("SELECT name FROM people ORDER BY upper(right(name, 1)) DESC");
    assert_eq!(index.rank(&["Ann".into()]).unwrap(), Some(1));
}

#[test]
fn an_expression_that_fails_leaves_the_store_as_it_was() {
    let sandbox = shop();
    sandbox.build("SELECT id FROM people");
    let error = sandbox.try_build(&sandbox.join("SELECT name::INTEGER FROM people")).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Query);
    assert_mentions(error, "in name::INTEGER: \"Ann\" cannot be cast…line 1, column 8");
    assert_eq!(sandbox.says("get q 0.."), "id 1 2 3");
}

#[test]
fn query_needs_no_store_and_a_page_says_what_it_is() {
    let sandbox = shop();
    let query = "SELECT id, price * 2 AS twice FROM orders ORDER BY id DESC LIMIT 2 OFFSET 1";
    assert_eq!(sandbox.run(&["query", "--data", ".", query]).succeeded(), "id,twice\n12,5.00\n11,0.20\n");
    assert!(!sandbox.store.path().exists());
    assert_mentions(
        sandbox.run(&["build", "q", "--data", ".", query]).stderr,
        "2 answers…every page of 4 answers",
    );
    assert_eq!(sandbox.says("rank q 11 0.20"), "1");
    assert_eq!(sandbox.run(&["rank", "q", "13", "19.98"]).stdout, "none\n");
}

#[test]
fn spellings_that_the_parser_would_misread_mean_what_they_do_in_duckdb() {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", "k,cluster,view,sort\n1,,5,6\n3,2,7,8\n");
    for (query, expected) in [
        ("SELECT k FROM t -- the large one's\rWHERE k > 2", "3"),
        ("SELECT length('--\r') -- one\r\nFROM t WHERE k = 1", "3"),
        ("SELECT k, cluster ISNULL FROM t ORDER BY k", "1,true 3,false"),
        ("SELECT k, cluster, view FROM t ORDER BY k, sort", "1,\\N,5 3,2,7"),
        ("SELECT 'a%' ILIKE 'ax%' ESCAPE 'X', 'axb' ILIKE 'aX%' ESCAPE 'x'", "true,false"),
    ] {
        assert_eq!(sandbox.answers(query), expected, "{query}");
    }
}

#[test]
fn the_key_of_a_series_is_called_as_its_column() {
    let index = joindex::Join::new("SELECT range % 3 AS a, range AS n FROM range(300) ORDER BY a, n")
        .query()
        .unwrap();
    assert_eq!(index.info().order_by(), "ORDER BY a, range");
}
