//! Any manifest and body, under valid checksums, through everything that reads an index.
#![no_main]

#[path = "../../tests/support/seal.rs"]
mod seal;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let file = tempfile::NamedTempFile::new().expect("there is a temporary folder");
    std::fs::write(&file, seal::seal(input)).expect("it can be written");
    if let Ok(index) = joindex::Index::open(&file) {
        seal::exercise(&index);
    }
});
