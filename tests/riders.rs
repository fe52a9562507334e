//! Columns that only ride along are stored by row, and nothing else shows it.

use std::fs;

use joindex::{CsvOptions, Index, Join, Value};

use crate::support::{
    Dice, Sandbox, assert_mentions, line, lines,
    reading::{assert_every_way_of_reading_agrees, assert_rank_inverts_get},
    sharded::{assert_is_the_same_index, in_least_memory},
};

/// Texts with so much padding are worth storing by row.
const PADDING: usize = 4000;

/// The same seed gives the same rows, but for the padding of the texts, which changes no order.
fn people(seed: u64, padding: usize) -> Sandbox {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(seed));
    let text = |dice: &mut Dice| match dice.below(12) {
        0 => String::new(),
        1 => "\"\"".to_owned(),
        _ => format!("é{:09}{}", dice.below(1_000_000_000), "~".repeat(padding)),
    };
    let person = |id| {
        let (team, score) = (dice.below(110), dice.below(20));
        format!("{id},{team},{score},{},{}", text(&mut dice), text(&mut dice))
    };
    let mut rows: Vec<String> = (0..120).map(person).collect();
    sandbox.write_table("people", "id,team,score,note,bio", rows.clone());
    rows.extend(["7,7,7,-,", "7,7,7,-,"].map(String::from));
    sandbox.write_table("repeated", "id,team,score,note,bio", rows);
    sandbox.write_table("teams", "team,motto", (5..125).map(|team| format!("{team},{}", text(&mut dice))));
    sandbox
}

fn join(sandbox: &Sandbox, query: &str) -> Join {
    let mut options = CsvOptions::default();
    options.keep_empty_text = true;
    sandbox.join(query).csv(options)
}

fn build(sandbox: &Sandbox, query: &str) -> Index {
    sandbox.try_build(&join(sandbox, query)).unwrap_or_else(|error| panic!("{query}: {error}"))
}

fn has_riders(index: &Index) -> bool {
    String::from_utf8_lossy(&fs::read(index.path()).unwrap()[40..248]).contains("riders")
}

/// Each with whether it has riders.
const QUERIES: &[(&str, bool)] = &[
    ("SELECT id, note, bio FROM people ORDER BY score DESC, id", true),
    ("SELECT id, note FROM people ORDER BY id DESC LIMIT 70 OFFSET 9", true),
    ("SELECT note, id FROM people WHERE score > 1 ORDER BY id", true),
    ("SELECT id, note, motto FROM people JOIN teams USING (team) ORDER BY team, id", true),
    ("SELECT id, note, motto FROM people LEFT JOIN teams USING (team) ORDER BY score, id", true),
    ("SELECT a.id, a.note, b.id, b.bio FROM people a JOIN people b USING (score) ORDER BY score, 1, 3", true),
    (
        "SELECT a.id, b.id, b.note FROM people a JOIN people b ON a.score = b.score AND a.id < b.id ORDER BY 1, 2",
        true,
    ),
    ("SELECT id, note FROM (SELECT * FROM people ORDER BY id LIMIT 110) ORDER BY score, id", true),
    ("SELECT id, bio FROM people WHERE team IN (SELECT team FROM teams) ORDER BY id", true),
    // The notes break the ties, and then the bios need not.
    ("SELECT score, team, note, bio FROM people WHERE length(note) > 1 ORDER BY score", true),
    ("SELECT score, note FROM people ORDER BY score", false),
    // The row that comes twice has a note, and no bio.
    ("SELECT id, note FROM repeated ORDER BY id", false),
    ("SELECT * FROM repeated ORDER BY id", true),
    ("SELECT id, note FROM people ORDER BY id, note", false),
    ("SELECT DISTINCT id, note FROM people ORDER BY id", false),
    ("SELECT a.id, a.note, b.id FROM people a JOIN people b ON a.score = b.score OR a.team = b.team", false),
];

#[test]
fn long_texts_give_the_answers_that_short_ones_do() {
    for seed in 0..2 {
        let (long, short) = (people(seed, PADDING), people(seed, 0));
        for &(query, expected) in QUERIES {
            let (index, with_dictionaries) = (build(&long, query), build(&short, query));
            assert_eq!((has_riders(&index), has_riders(&with_dictionaries)), (expected, false), "{query}");
            let (index, with_dictionaries) =
                (index.with_hidden_columns(), with_dictionaries.with_hidden_columns());
            let unpadded: Vec<String> =
                lines(&index).iter().map(|line| line.replace(&"~".repeat(PADDING), "")).collect();
            assert_eq!(unpadded, lines(&with_dictionaries), "{query}");
            assert_eq!(index.rank_columns(), with_dictionaries.rank_columns(), "{query}");
            assert_every_way_of_reading_agrees(&index);
            assert_rank_inverts_get(&index);
        }
    }
}

#[test]
fn shards_that_have_riders_join_those_that_have_none() {
    let sandbox = people(2, 5 * PADDING);
    for (query, _) in [QUERIES[1], QUERIES[3]] {
        let (join, whole) = (join(&sandbox, query), build(&sandbox, query));
        let sharded = sandbox.try_build(&join.clone().memory_limit(6_000_000)).unwrap();
        assert!(sharded.info().shards() > 1, "{query}");
        assert_is_the_same_index(&sharded, &whole);
        assert_is_the_same_index(&in_least_memory(&join), &whole);
    }
}

#[test]
fn a_row_with_another_value_is_no_answer() {
    let sandbox = people(3, PADDING);
    let index = build(&sandbox, "SELECT id, note FROM people ORDER BY id");
    assert!(has_riders(&index));
    let rows: Vec<_> = index.iter(..).map(Result::unwrap).collect();
    for other in [Value::Null, "".into(), "other".into()] {
        let changed: Vec<_> = rows.iter().map(|row| [row[0], other]).collect();
        let expected: Vec<_> = (0..).zip(&rows).map(|(at, row)| (row[1] == other).then_some(at)).collect();
        let mut positions = Vec::new();
        index.rank_batch(&changed, &mut positions).unwrap();
        assert_eq!(positions, expected);
        assert_eq!(changed.iter().map(|row| index.rank(row).unwrap()).collect::<Vec<_>>(), expected);
    }
    assert_mentions(index.rank(&[1.into(), 1.into()]).unwrap_err(), "note");
}

#[test]
fn a_key_gets_a_dictionary_and_finds_rows_that_have_riders() {
    let sandbox = people(4, PADDING);
    for (query, key, has) in [
        ("SELECT id, note FROM people ORDER BY score, id", "id", true),
        ("SELECT id, note FROM people ORDER BY score, id", "id,note", false),
        (
            "SELECT a.id, b.id, b.note FROM people a, people b ORDER BY a.score, a.id, b.score, b.id",
            "a.id,b.id",
            true,
        ),
    ] {
        let index = sandbox.try_build(&sandbox.join(query).key(key.split(','))).unwrap();
        assert_eq!(has_riders(&index), has);
        for position in (0..index.count()).step_by(7) {
            let row = index.get(position).unwrap().unwrap();
            assert_eq!(index.find(&row[..index.key_columns().len()]).unwrap(), Some(position));
        }
    }
}

#[test]
fn sparse_numbers_of_every_type_ride_too() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(5));
    let reading = |id: usize| match dice.below(1 << 40) {
        number if number % 9 == 0 => format!("{id},,,"),
        number => format!("{id},{},{}.25,{}.5e0", number as i64 - (1 << 39), number >> 3, number >> 9),
    };
    let rows: Vec<String> = (0..40_000).map(reading).collect();
    sandbox.write_table("readings", "id,whole,exact,float", rows.clone());
    let index = sandbox.build("FROM readings ORDER BY id DESC");
    assert!(has_riders(&index));
    let as_written = lines(&index).into_iter().rev().map(|line| line.replace("\\N", ""));
    assert!(as_written.eq(rows.iter().map(|row| row.replace("e0", ""))));
    assert_rank_inverts_get(&index);
    let middle = index.get(20_000).unwrap().unwrap();
    assert_eq!(index.rank(&[middle[0], 1.into(), middle[2], middle[3]]).unwrap(), None, "{}", line(&middle));
}

#[test]
fn the_body_is_the_same_on_any_number_of_threads() {
    let sandbox = people(6, PADDING);
    let body = |join: Join| {
        let file = fs::read(sandbox.try_build(&join).unwrap().path()).unwrap();
        let blocks = u64::from_le_bytes(file[16..24].try_into().unwrap()) as usize;
        file[4096..][..4096 * blocks].to_vec()
    };
    let join = sandbox.join(QUERIES[3].0);
    assert!(body(join.clone().threads(1)) == body(join.threads(3)));
}
