//! The store that format version 1 wrote. If this fails, mend the code: the files are never regenerated.

use std::{collections::HashMap, fs, path::PathBuf};

use joindex::IfExists;

use crate::support::{Sandbox, line};

pub const NAMES: [&str; 10] =
    ["branches", "cyclic", "derived", "duplicates", "empty", "huge", "nested", "sums", "true", "types"];

pub fn frozen_path(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "format", "v1", name].iter().collect()
}

/// The count, and answers by position, hidden columns included.
pub fn expected_lines(name: &str) -> (u128, Vec<(u128, String)>) {
    let text = fs::read_to_string(frozen_path(&format!("answers/{name}.txt"))).unwrap();
    let mut lines = text
        .lines()
        .map(|line| line.split_once('\t').unwrap_or((line, "")))
        .map(|(number, rest)| (number.parse().unwrap(), rest.to_owned()));
    (lines.next().unwrap().0, lines.collect())
}

fn copy_of_the_store() -> Sandbox {
    let sandbox = Sandbox::paper();
    for entry in fs::read_dir(frozen_path("store")).unwrap().map(Result::unwrap) {
        sandbox.write(&format!(".joindex/{}", entry.file_name().display()), fs::read(entry.path()).unwrap());
    }
    sandbox
}

fn assert_whole(sandbox: &Sandbox) {
    for name in NAMES {
        let (index, (count, expected)) =
            (sandbox.store.index(name).unwrap().with_hidden_columns(), expected_lines(name));
        index.verify().unwrap();
        assert_eq!(
            (index.count(), expected.len() as u128),
            (count, if name == "huge" { 200 } else { count }),
            "{name}"
        );
        let mut firsts = HashMap::new();
        for (position, expected) in expected {
            let row = index.get(position).unwrap().unwrap();
            assert_eq!(line(&row), expected, "{name} at {position}");
            assert_eq!(
                line(&index.iter(position..).next().unwrap().unwrap()),
                expected,
                "{name} from {position}"
            );
            let needed: Vec<_> = index
                .columns()
                .iter()
                .zip(row.iter())
                .filter(|(column, _)| index.rank_columns().contains(column))
                .map(|(_, &value)| value)
                .collect();
            assert_eq!(
                index.rank(&needed).unwrap(),
                Some(*firsts.entry(expected).or_insert(position)),
                "{name} at {position}"
            );
        }
    }
}

#[test]
fn every_index_reads_ranks_and_verifies() {
    let sandbox = copy_of_the_store();
    assert_eq!(
        sandbox.store.list().unwrap().into_iter().map(|listing| listing.name).collect::<Vec<_>>(),
        NAMES
    );
    assert_whole(&sandbox);
}

#[test]
fn it_can_be_written_to_and_repaired() {
    let sandbox = copy_of_the_store();
    sandbox.join("FROM R").build(&sandbox.store, "new", IfExists::Fail).unwrap();
    assert_whole(&sandbox);
    fs::remove_file(sandbox.path(".joindex/catalog.redb")).unwrap();
    assert_eq!(sandbox.store.repair().unwrap().indexes.len(), NAMES.len() + 1);
    assert_whole(&sandbox);
}
