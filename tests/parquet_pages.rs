//! Parquet columns that are decoded only when needed give what the same rows give from memory, however they were written.

use std::{fs::File, sync::Arc};

use joindex::{
    ErrorKind, Join,
    arrow_array::{types::Int32Type, *},
};
use parquet::{
    arrow::ArrowWriter,
    basic::{Compression, Encoding},
    file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesBuilder, WriterVersion},
};

use crate::support::{Dice, Sandbox, assert_mentions, lines, types};

const ROWS: usize = 700;

/// Only `id` is required. NULLs come singly and in runs, and `late` has none but those in its first row groups.
fn rows() -> RecordBatch {
    let mut dice = Dice::new(3);
    let mut drawn = |values: usize| -> Vec<Option<i64>> {
        let cell = |row: usize| (dice.below(7) > 0 && row / 40 != 6).then(|| dice.below(values) as i64 - 5);
        (0..ROWS).map(cell).collect()
    };
    fn of<T, A: FromIterator<Option<T>>>(cells: Vec<Option<i64>>, convert: impl Fn(i64) -> T) -> A {
        cells.into_iter().map(|cell| cell.map(&convert)).collect()
    }
    let decimals = |cells, digits: u8, factor: i128| {
        let units: Decimal128Array = of(cells, |own| i128::from(own) * factor);
        units.with_precision_and_scale(digits, 2).unwrap()
    };
    let colours: DictionaryArray<Int32Type> = of(drawn(3), |own| ["red", "grün", ""][(own + 5) as usize]);
    let columns: [(&str, ArrayRef); 13] = [
        ("id", Arc::new(Int64Array::from_iter_values(0..ROWS as i64))),
        ("k", Arc::new(of::<_, Int32Array>(drawn(20), |own| own as i32))),
        ("far", Arc::new(of::<_, Int64Array>(drawn(300), |own| own << 40))),
        ("f", Arc::new(of::<_, Float64Array>(drawn(90), |own| own as f64 / 4.0))),
        ("single", Arc::new(of::<_, Float32Array>(drawn(9), |own| own as f32 / 2.0))),
        ("price", Arc::new(decimals(drawn(500), 9, 7))),
        ("wide", Arc::new(decimals(drawn(50), 30, 1 << 70))),
        ("day", Arc::new(of::<_, Date32Array>(drawn(400), |own| own as i32))),
        ("at", Arc::new(of::<_, TimestampMicrosecondArray>(drawn(400), |own| own << 33))),
        ("word", Arc::new(of::<_, StringArray>(drawn(200), |own| format!("é{own}")))),
        ("colour", Arc::new(colours)),
        ("flag", Arc::new(of::<_, BooleanArray>(drawn(2), |own| own == -5))),
        ("late", Arc::new(Int16Array::from_iter((0..ROWS as i16).map(|row| (row > 400).then_some(row))))),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

fn write(sandbox: &Sandbox, rows: &RecordBatch, properties: WriterPropertiesBuilder) {
    let properties = properties.set_write_batch_size(16).set_data_page_row_count_limit(48);
    let properties = properties.set_max_row_group_row_count(Some(200)).build();
    let file = File::create(sandbox.path("t.parquet")).unwrap();
    let mut writer = ArrowWriter::try_new(file, rows.schema(), Some(properties)).unwrap();
    writer.write(rows).unwrap();
    writer.close().unwrap();
}

const QUERIES: [&str; 12] = [
    "FROM t",
    "FROM t WHERE k = 3 AND word LIKE '%1%'",
    "FROM t WHERE id BETWEEN 395 AND 410 OR 690 < id",
    "FROM t WHERE late > 9999",
    "FROM t LIMIT 5 OFFSET 398",
    "FROM t ORDER BY id DESC LIMIT 3 OFFSET 99",
    "FROM t ORDER BY late NULLS FIRST, word LIMIT 9 OFFSET 397",
    "SELECT colour, flag, count(*), sum(price * k), sum(wide), avg(f), min(word), max(at) FROM t GROUP BY ALL",
    "SELECT id // 450, id // 90, count(*), sum(k), min(word) FROM t GROUP BY ALL",
    "SELECT a.id, b.word, b.single FROM t a JOIN t b ON a.late = b.id + 1 AND a.far = b.far WHERE b.day < DATE '1970-09-01'",
    "SELECT b.colour, count(a.word) FROM t a JOIN t b ON a.k = b.id WHERE b.id < 9 GROUP BY 1",
    "SELECT id FROM t WHERE k > 9 AND word NOT IN (SELECT word FROM t WHERE f > 0 AND word IS NOT NULL)",
];

#[test]
fn every_way_of_writing_gives_the_same_answers() {
    let (sandbox, rows) = (Sandbox::new(), rows());
    let answers = |join: Join| join.query().map(|index| (types(&index), lines(&index))).unwrap();
    let wanted =
        QUERIES.map(|query| answers(Join::new(query).arrow_table("t", rows.schema(), [rows.clone()])));
    let plain = WriterProperties::builder;
    let second = || plain().set_writer_version(WriterVersion::PARQUET_2_0);
    for (what, properties) in [
        ("dictionaries", plain().set_compression(Compression::SNAPPY)),
        ("no dictionaries", plain().set_dictionary_enabled(false)),
        ("dictionaries that overflow", plain().set_dictionary_page_size_limit(150)),
        ("no statistics", plain().set_statistics_enabled(EnabledStatistics::None)),
        ("pages of version 2", second().set_compression(Compression::SNAPPY)),
        ("plain pages of version 2", second().set_dictionary_enabled(false).set_encoding(Encoding::PLAIN)),
        ("deltas", second().set_dictionary_enabled(false)),
    ] {
        write(&sandbox, &rows, properties);
        for (query, wanted) in QUERIES.iter().zip(&wanted) {
            assert_eq!(&answers(sandbox.join(query)), wanted, "{what}: {query}");
        }
    }
}

#[test]
fn statistics_that_the_values_contradict_are_damage() {
    const GREATEST: i64 = 0x1234_5678;
    let sandbox = Sandbox::new();
    let ids: ArrayRef = Arc::new(Int64Array::from(vec![1, GREATEST]));
    write(&sandbox, &RecordBatch::try_from_iter([("id", ids)]).unwrap(), WriterProperties::builder());
    let mut bytes = std::fs::read(sandbox.path("t.parquet")).unwrap();
    let places: Vec<usize> =
        (0..bytes.len()).filter(|&at| bytes[at..].starts_with(&GREATEST.to_le_bytes())).collect();
    // The first is the value itself.
    places[1..].iter().for_each(|&at| bytes[at] -= 1);
    sandbox.write("t.parquet", bytes);
    let error = sandbox.join("FROM t").query().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Source);
    assert_mentions(error, "t.parquet is damaged…\"id\" in row group 0 contradict the statistics");
}
