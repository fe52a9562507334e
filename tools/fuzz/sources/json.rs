//! Any bytes as JSON. What is read has a row for each object that serde_json finds.
#![no_main]

mod reading;

use serde_json::{Deserializer, Value};

libfuzzer_sys::fuzz_target!(|content: &[u8]| {
    let index = reading::read(".jsonl", content, |join| join);
    let values: Result<Vec<Value>, _> = Deserializer::from_slice(content).into_iter().collect();
    if let (Some(index), Ok(values), true) = (index, values, content.starts_with(b"{\"")) {
        let objects: usize = values.iter().map(|value| value.as_array().map_or(1, Vec::len)).sum();
        assert_eq!(index.count(), objects as u128);
    }
});
