//! Any bytes as a file, starting from compressed ones and archives.
#![no_main]

mod reading;

libfuzzer_sys::fuzz_target!(|content: &[u8]| {
    reading::read(".csv.gz", content, |join| join);
});
