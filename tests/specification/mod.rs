//! A reader written from `format/README.md` alone, with no code of the crate, to show that page complete.

mod file;
mod manifest;

use std::{collections::BTreeMap, fs};

use self::file::File;
use crate::{
    frozen::{FEATURED, PLAIN},
    support::{Sandbox, featured, line, lines},
};

#[test]
fn the_specification_is_enough_to_read_the_frozen_store() {
    let files: Vec<File> = PLAIN.index_files().map(|file| File::open(&file)).collect();
    assert_eq!(files.len(), PLAIN.names.len());
    for file in files {
        let (count, expected) = PLAIN.expected_lines(&file.name);
        assert_eq!(file.count, count);
        for (position, line) in expected {
            assert_eq!(file.line(&file.codes(position), &[]), line, "{} at {position}", file.name);
        }
    }
}

#[test]
fn the_specification_is_enough_to_read_every_feature() {
    let sandbox = Sandbox::new();
    featured::write_tables(&sandbox, 30);
    for (features, query) in featured::queries() {
        let index = featured::build(&sandbox, query).with_hidden_columns();
        let file = File::open(&fs::read(index.path()).unwrap());
        let expected: Vec<String> = index.iter(..).map(|row| line(&row.unwrap())).collect();
        assert!(expected.len() > 20, "{query}");
        assert_eq!((file.features.as_str(), file.lines()), (features, expected), "{query}");
    }
}

#[test]
fn the_specification_is_enough_to_read_each_codec() {
    let sandbox = Sandbox::new();
    let index = sandbox.build(
        "FROM (SELECT i, rpad('', 25000 + i, 'é' || i), rpad('', 25000 + i, 'b')::BLOB, (rpad('[', 25001, (-200 - i) || ',') || '1]')::BIGINT[]
               FROM range(12) t(i) LIMIT 12) ORDER BY i",
    );
    let file = File::open(&fs::read(index.path()).unwrap());
    assert_eq!(file.features, "binary,codecs,lists,riders");
    assert!(file.lines() == lines(&index.with_hidden_columns()));
}

#[test]
fn the_specification_is_enough_to_weigh_each_answer() {
    let sandbox = Sandbox::new();
    featured::write_tables(&sandbox, 30);
    for (query, weight) in featured::queries().filter_map(|(_, own)| Some((own, featured::weight_of(own)?))) {
        // Each query selects two columns, and any hidden ones follow them.
        let selected = |line: &str| Vec::from_iter(line.split(',').take(2)).join(",");
        let (mut found, mut expected) = (BTreeMap::new(), BTreeMap::new());
        for (line, own) in
            File::open(&fs::read(featured::build(&sandbox, query).path()).unwrap()).weights_of_lines()
        {
            *found.entry(selected(&line)).or_insert(0.0) += own;
        }
        for line in lines(&sandbox.build(&query.replacen(" FROM", &format!(", {weight} FROM"), 1))) {
            *expected.entry(selected(&line)).or_insert(0.0) +=
                line.rsplit(',').next().unwrap().parse::<f64>().unwrap();
        }
        assert_eq!(found, expected, "{query}");
    }
}

#[test]
fn the_specification_is_enough_to_read_frozen_shards_and_keys() {
    let mut read = 0;
    for bytes in FEATURED.index_files() {
        let features = String::from_utf8_lossy(&bytes[40..248]);
        if features.contains("key") || features.contains("sharded") {
            let file = File::open(&bytes);
            let (_, expected) = FEATURED.expected_lines(&file.name);
            assert!(file.lines().iter().eq(expected.iter().map(|(_, line)| line)), "{}", file.name);
            read += 1;
        }
    }
    assert_eq!(read, 4);
}
