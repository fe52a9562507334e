//! Any bytes as delimited text. The first picks the flags, and the second a type for the column `a`.
#![no_main]

mod reading;

use joindex::{CsvOptions, Ragged};

const TYPES: [&str; 10] =
    ["boolean", "integer", "decimal", "float", "date", "timestamptz", "time", "duration", "binary", "text[]"];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let &[flags, type_of_a, ref content @ ..] = input else { return };
    let is_set = |bit: u8| flags >> bit & 1 == 1;
    let mut options = CsvOptions::default();
    options.no_header = is_set(0);
    options.no_quotes = is_set(1);
    options.keep_empty_text = is_set(2);
    options.ragged = if is_set(3) { Ragged::Pad } else { Ragged::Error };
    options.separator = is_set(4).then(|| "::".to_owned());
    options.date_format = is_set(5).then(|| "%d/%m/%Y".to_owned());
    options.skip_rows = is_set(6).then_some(1);
    reading::read(if is_set(7) { ".tbl" } else { ".csv" }, content, |join| {
        let types = TYPES.get(usize::from(type_of_a)).map(|name| name.parse().expect("it names a type"));
        types.into_iter().fold(join.csv(options), |join, own| join.column_type("t.a", own))
    });
});
