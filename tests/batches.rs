//! Batches of random lookups, on tables that are large and uneven enough for every guess to go wrong.

use joindex::{Index, Rows, Sample};

use crate::support::{Dice, Sandbox, line};

const ROWS: usize = 3000;

fn people() -> Sandbox {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(1));
    let person = |id: usize| {
        let (town, band) = (dice.below(30) * dice.below(30) / 40, id * id / (ROWS * 200) + dice.below(2));
        format!("{id},{town},{band},{},{}", dice.below(500), dice.below(50).pow(3))
    };
    sandbox.write_table("people", "id,town,band,email,score", (0..ROWS).map(person));
    sandbox
}

const PAIRS: &str = "FROM people a JOIN people b";

fn assert_batches_agree_with_single_lookups(sandbox: &Sandbox, query: &str) {
    let index = sandbox.try_build(&sandbox.join(query)).unwrap_or_else(|error| panic!("{query}: {error}"));
    let index = Index::open(index.path()).unwrap().with_hidden_columns();
    let mut positions = Sample::new(0..index.count(), 2).chain([0, index.count() - 1]);
    // The first batches meet blocks that are not checked yet, and none of the tables that later ones make.
    for len in [1, 5, 70, 300, 2100] {
        let positions: Vec<u128> = positions.by_ref().take(len).chain([0, index.count() - 1]).collect();
        let (mut rows, mut ranks) = (Rows::default(), Vec::new());
        index.get_batch(&positions, &mut rows).unwrap();
        for (row, &position) in rows.iter().zip(&positions) {
            assert_eq!(line(row), line(&index.get(position).unwrap().unwrap()), "{query} at {position}");
        }
        // Every other row gets its last value from the one before, and so may be no answer.
        let mut asked: Vec<Vec<_>> = rows.iter().map(<[_]>::to_vec).collect();
        for [before, row] in asked.as_chunks_mut().0 {
            *row.last_mut().unwrap() = before[before.len() - 1];
        }
        index.rank_batch(&asked, &mut ranks).unwrap();
        assert!(asked.iter().map(|row| index.rank(row).unwrap()).eq(ranks), "{query}");
    }
}

#[test]
fn batches_of_a_tree_agree_with_single_lookups() {
    let sandbox = people();
    for query in [
        format!("SELECT a.score, a.id, town, b.id {PAIRS} USING (town) ORDER BY 1, 2, 3, 4"),
        format!("SELECT a.id, b.email {PAIRS} USING (band) ORDER BY 1, 2"),
        format!("SELECT town, a.score, b.email {PAIRS} USING (town) ORDER BY 1, 2 DESC, 3"),
        format!(
            "SELECT a.id, b.score, b.id {PAIRS} ON a.town = b.town AND a.score < b.score ORDER BY 1, 2, 3"
        ),
        format!("SELECT a.id, b.score {PAIRS} ON a.town = b.town AND a.score <> b.score ORDER BY 1, 2"),
        format!("SELECT email, a.id, b.id {PAIRS} USING (email) ORDER BY 1, 2, 3 LIMIT 9000 OFFSET 77"),
    ] {
        assert_batches_agree_with_single_lookups(&sandbox, &query);
    }
}

#[test]
fn batches_of_a_signed_sum_agree_with_single_lookups() {
    let sandbox = people();
    let rules = "(a.town = b.town OR a.band = b.band OR a.email = b.email)";
    for query in [
        format!("SELECT a.id, b.id, a.score, b.email {PAIRS} ON {rules} AND a.id < b.id ORDER BY 1, 2"),
        format!("SELECT a.score, a.id, b.score, b.id {PAIRS} ON {rules} ORDER BY 1, 2, 3 DESC, 4"),
        format!("SELECT a.id, b.id {PAIRS} ON a.town = b.town AND a.band <> b.band ORDER BY 1, 2"),
        format!(
            "SELECT a.id, b.score {PAIRS} ON (a.town = b.town OR a.band = b.band) AND a.score <> b.score ORDER BY 1, 2"
        ),
        format!(
            "SELECT a.id, b.id {PAIRS} USING (town) EXCEPT SELECT a.id, b.id {PAIRS} USING (town, band) ORDER BY 1, 2"
        ),
    ] {
        assert_batches_agree_with_single_lookups(&sandbox, &query);
    }
}
