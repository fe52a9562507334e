//! A stored index holds large columns of text, bytes and lists in less space, and nothing else shows it.

use std::fs;

use joindex::{Changes, Index, Join};

use crate::support::{
    Dice, Sandbox, lines,
    reading::{assert_every_way_of_reading_agrees, assert_rank_inverts_get},
};

const ROWS: usize = 100;

/// Each column has enough text to be coded. `words` are texts, and the others are lists or bytes once they are cast.
fn items() -> Sandbox {
    let (sandbox, mut dice) = (Sandbox::new(), Dice::new(1));
    let row = |id: usize| {
        let len = if id % 40 == 5 { 0 } else { 900 + dice.below(9) };
        let mut list = |item: &dyn Fn(&mut Dice) -> String| {
            format!("\"[{}]\"", Vec::from_iter((0..len).map(|_| item(&mut dice))).join(", "))
        };
        let cells = [
            list(&|dice| dice.pick(&["é\u{1}", "the", "ones", "NULL", "x y"]).to_string()),
            list(&|dice| {
                format!("{}", dice.below(60_000) as i64 - 30_000 + if id == 77 { 1 << 20 } else { 0 })
            }),
            list(&|dice| dice.pick(&["0.25", "-1.5", "1024", "nan", "-inf", "3"]).to_string()),
            list(&|dice| format!("{}.1", dice.below(99))),
            String::from_iter((0..4 * len).map(|_| format!("\\x{:02X}", dice.below(256)))),
        ];
        format!("{id},{},{}", id % 7, if id % 40 == 9 { ",,,,".to_owned() } else { cells.join(",") })
    };
    sandbox.write_table("t", "id,k,words,whole,halves,tenths,bytes", Vec::from_iter((0..ROWS).map(row)));
    sandbox
}

fn has_codecs(index: &Index) -> bool {
    String::from_utf8_lossy(&fs::read(index.path()).unwrap()[40..248]).contains("codecs")
}

/// An index in memory has no codecs.
fn assert_is_as_in_memory(index: &Index, join: &Join) {
    let (index, plain) = (index.with_hidden_columns(), join.query().unwrap().with_hidden_columns());
    assert_eq!(lines(&index), lines(&plain));
    let positions = Vec::from_iter((0..index.count()).rev());
    assert_eq!(index.take(&positions).unwrap(), plain.take(&positions).unwrap());
}

#[test]
fn each_kind_of_column_reads_as_it_does_in_memory() {
    let sandbox = items();
    for (column, most_bytes_an_item) in [
        ("words", 3),
        ("words::VARCHAR[]", 3),
        ("whole::BIGINT[]", 4),
        ("halves::DOUBLE[]", 4),
        ("tenths::DOUBLE[]", 8),
        ("tenths::DECIMAL(9, 1)[]", 2),
        ("bytes::BLOB", 4),
    ] {
        let join = sandbox
            .join(&format!("SELECT * FROM (SELECT id, {column} AS x FROM t LIMIT 999) ORDER BY id DESC"));
        let index = sandbox.try_build(&join).unwrap();
        assert!(has_codecs(&index), "{column}");
        assert!(index.info().bytes() as usize <= 16_000 + ROWS * 900 * most_bytes_an_item, "{column}");
        assert_is_as_in_memory(&index, &join);
        assert_every_way_of_reading_agrees(&index);
        assert_rank_inverts_get(&index);
    }
}

#[test]
fn they_are_read_as_keys_in_parts_and_by_sql() {
    let sandbox = items();
    for query in [
        "SELECT bytes::BLOB AS x, id FROM t ORDER BY x DESC",
        "SELECT a.id, a.whole::BIGINT[] AS x FROM t a JOIN t b ON a.id = b.id OR a.id = b.k + 98 ORDER BY a.id, b.id",
    ] {
        let index = sandbox.build(query);
        assert!(has_codecs(&index), "{query}");
        assert_is_as_in_memory(&index, &sandbox.join(query));
        assert_every_way_of_reading_agrees(&index.with_hidden_columns());
        let [stored, computed] = ["q", &format!("({query})")].map(|table| {
            let sql = format!("SELECT x::VARCHAR FROM {table} WHERE id % 9 = 0 ORDER BY id, 1");
            lines(&sandbox.join(&sql).store(&sandbox.store).query().unwrap())
        });
        assert_eq!(stored, computed);
    }
}

#[test]
fn a_live_index_patches_and_rebuilds_rows_with_compressed_text() {
    let (sandbox, query) = (items(), "SELECT k, id, words FROM t ORDER BY k, id");
    assert!(has_codecs(&sandbox.try_build(&sandbox.join(query).live().primary_key("t", ["id"])).unwrap()));
    sandbox.write("new.csv", "id,k,words\n3,6,new\n500,0,");
    sandbox.write("gone.csv", "id\n10\n17");
    let changes = Changes::new().upsert("t", sandbox.path("new.csv")).delete("t", sandbox.path("gone.csv"));
    let index = sandbox.store.apply("q", &changes).unwrap().index;
    let changed = "SELECT k, id, words FROM t WHERE id NOT IN (3, 10, 17) UNION ALL SELECT k, id, words FROM new ORDER BY k, id";
    let expected = lines(&sandbox.join(changed).query().unwrap());
    assert_eq!(lines(&index), expected);
    assert_every_way_of_reading_agrees(&index);
    sandbox.store.export("q", sandbox.path("copy")).unwrap();
    assert_eq!(lines(&Index::open(sandbox.path("copy")).unwrap()), expected);
}
