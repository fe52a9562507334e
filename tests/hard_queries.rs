//! Beyond the paper: FDs found in the data, the budget, and sums at sizes where pairs cannot be listed.

use joindex::{ErrorKind, Value};
use serde_json::Value as Json;

use crate::support::{Sandbox, TWO_PATH, answers, assert_mentions, line};

#[test]
fn a_key_is_found_reported_and_spares_rank_the_hidden_column() {
    let sandbox = Sandbox::with(&[("f", "id,dest,delay 3,A,5 1,B,7 2,A,5 4,B,9 5,A,7")]);
    let join = sandbox
        .join("SELECT a.id, b.delay FROM f a JOIN f b USING (dest) ORDER BY a.id, b.delay")
        .max_rows(0);
    let index = sandbox.try_build(&join).unwrap();
    assert_eq!(answers(&index), "1,7 1,9 2,5 2,5 2,7 3,5 3,5 3,7 4,7 4,9 5,5 5,5 5,7");
    assert_eq!(index.info().found_fds(), ["a: id -> dest"]);
    assert_eq!(index.rank(&[3.into(), 7.into()]).unwrap(), Some(7));
    assert_mentions(join.explain().unwrap(), "not tractable…a: id -> dest holds…joins nothing…13 answers");
}

#[test]
fn a_composite_key_is_found() {
    let sandbox = Sandbox::with(&[("R", "a,b,k 1,1,1 1,2,2 2,1,2 2,2,1"), ("S", "k,z 1,1 1,2 2,2 2,3")]);
    let index = sandbox
        .try_build(&sandbox.join("Q(a, b, z) :- R(a, b, k), S(k, z) ORDER BY a, b, z DESC").max_rows(0))
        .unwrap();
    assert_eq!(index.info().found_fds(), ["R: a, b -> k"]);
    assert_eq!(answers(&index), "1,1,2 1,1,1 1,2,3 1,2,2 2,1,3 2,1,2 2,2,2 2,2,1");
}

#[test]
fn a_declared_fd_is_checked_on_the_filtered_rows_with_null_as_a_value() {
    let sandbox = Sandbox::with(&[("R", "x,y,keep ,a,1 ,b,0 1,c,1"), ("S", "x 1")]);
    let query = "SELECT y FROM R JOIN S USING (x)";
    let error = sandbox.try_build(&sandbox.join(query).fd("R: x -> y")).unwrap_err();
    assert_mentions(error, "R: x -> y does not hold…x = NULL, y = \"a\"…x = NULL, y = \"b\"");
    assert_eq!(
        answers(
            &sandbox.try_build(&sandbox.join(&format!("{query} WHERE keep = 1")).fd("r: X -> y")).unwrap()
        ),
        "c"
    );
}

#[test]
fn the_budget_is_counted_exactly_and_a_refusal_says_why() {
    let sandbox = Sandbox::new();
    sandbox.write_table("R", "x,y", (0..30).map(|row| format!("{},{}", row / 3, row % 3)));
    sandbox.write_table("S", "y,z", (0..30).map(|row| format!("{},{}", row % 3, row / 3)));
    let join = sandbox.join(&format!("{TWO_PATH} ORDER BY x, z, y"));
    let refusal = sandbox.try_build(&join.clone().max_rows(299)).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Refused);
    assert_mentions(
        refusal,
        "300 rows of (x, z, y)…disruptive trio…ORDER BY x, y, z…joindex select…--max-rows 300",
    );
    assert!(!sandbox.store.path().exists());
    assert_eq!(sandbox.try_build(&join.max_rows(300)).unwrap().count(), 300);
    let not_free_connex = sandbox.join("Q(x, z) :- R(x, y), S(y, z) ORDER BY x, z");
    assert_mentions(not_free_connex.clone().max_rows(0).select().unwrap_err(), "not free-connex");
    assert_eq!(line(&not_free_connex.select().unwrap().get(42).unwrap()), "4,2");
}

/// The hub alone has 400 million two-step paths.
#[test]
fn triangles_cost_their_own_number_not_that_of_the_paths() {
    let sandbox = Sandbox::new();
    let spokes = (1..=20_000).flat_map(|node| [format!("0,{node}"), format!("{node},0")]);
    sandbox.write_table(
        "E",
        "a,b",
        spokes.chain((1..100).flat_map(|node| [1, 2].map(|step| format!("{node},{}", node + step)))),
    );
    let index = sandbox
        .try_build(&sandbox.join("Q :- E(a, b), E(b, c), E(c, a) ORDER BY a, b, c").max_rows(3 * 198))
        .unwrap();
    assert_eq!((index.count(), line(&index.get(0).unwrap().unwrap())), (3 * 198, "0,1,2".to_owned()));
}

#[test]
fn only_the_hard_part_is_joined_and_the_cheap_completion_is_chosen() {
    let sandbox = Sandbox::new();
    // a and b are few, so joining them is cheap; c and d are many.
    sandbox.write_table("R", "a,b", (0..4).map(|row| format!("{},{}", row / 2, row % 2)));
    sandbox.write_table("S", "b,c", (0..200).map(|row| format!("{},{}", row % 2, row / 2)));
    sandbox.write_table("T", "c,d", (0..2000).map(|row| format!("{},{}", row % 100, row / 100)));
    let joined_rows = |order: &str| {
        let explanation =
            sandbox.join(&format!("Q :- R(a, b), S(b, c), T(c, d) ORDER BY {order}")).explain().unwrap();
        serde_json::from_str::<Json>(&explanation.to_json()).unwrap()["plan"]["joined_rows"].clone()
    };
    assert_eq!(joined_rows("a, c"), "400");
    assert_eq!(joined_rows("a, d"), "4080");
}

#[test]
fn selection_by_sum_lists_no_pairs_even_when_nearly_all_sums_are_equal() {
    let sandbox = Sandbox::new();
    sandbox.write_table("R", "id,w", (0..30_000).map(|id| format!("{id},{}", i32::from(id == 7))));
    let join = sandbox.join("SELECT a.id, b.id, a.w + b.w AS total FROM R a, R b ORDER BY total").max_rows(0);
    let selection = join.select().unwrap();
    let at = |position| line(&selection.get(position).unwrap());
    assert_eq!(
        [at(0), at(29_999 * 29_999 - 1), at(29_999 * 29_999), at(899_999_999)],
        ["0,0,0", "29999,29999,0", "0,7,1", "7,7,2"]
    );
}

#[test]
fn counts_and_positions_pass_64_bits() {
    let sandbox = Sandbox::new();
    sandbox.write_table("D", "d", (0..1000).map(|digit| digit.to_string()));
    let cross = |tables: usize| {
        let variables: Vec<String> = (0..tables).map(|at| format!("v{at}")).collect();
        let atoms: Vec<String> = variables.iter().map(|variable| format!("D({variable})")).collect();
        sandbox.join(&format!("Q :- {} ORDER BY {}", atoms.join(", "), variables.join(", ")))
    };
    let (index, position) =
        (sandbox.try_build(&cross(12)).unwrap(), 999_001_002_003_004_005_006_007_008_009_010_999);
    let row = index.get(position).unwrap().unwrap();
    assert_eq!((index.count(), line(&row)), (10u128.pow(36), "999,1,2,3,4,5,6,7,8,9,10,999".to_owned()));
    assert_eq!(index.rank(&row).unwrap(), Some(position));
    assert_eq!(
        index.iter(position..).nth(1).unwrap().unwrap()[10..],
        [Value::Integer(11), Value::Integer(0)]
    );
    assert_eq!(cross(12).select().unwrap().get(position).unwrap(), row);
    assert_eq!(
        sandbox.says(&format!("get q {position} --positions")).split_once(' ').unwrap().1,
        format!("{position},{}", line(&row))
    );

    assert_mentions(sandbox.try_build(&cross(13)).unwrap_err(), "128 bits");
    assert_eq!(line(&cross(13).top().unwrap().iter().nth(1).unwrap()), "0,0,0,0,0,0,0,0,0,0,0,0,1");
}

#[test]
fn a_sum_is_selected_though_a_projected_variable_links_its_terms() {
    let sandbox = Sandbox::with(&[("R", "a,b 1,0 2,0 1,1"), ("S", "b,c 0,10 0,20 1,10 1,30")]);
    for query in ["Q(a, c) :- R(a, b), S(b, c)", "Q(a, c) :- R(a, b), S(b, c), R(a, d), S(d, c)"] {
        let selection = sandbox.join(&format!("{query} ORDER BY a + c")).select().unwrap();
        let answers: Vec<String> =
            (0..selection.count()).map(|at| line(&selection.get(at).unwrap())).collect();
        assert_eq!(answers, ["1,10", "2,10", "1,20", "2,20", "1,30"]);
    }
}
