//! Any bytes as Arrow streams, one after another.
#![no_main]

mod reading;

const START_OF_A_STREAM: &[u8] = &[0xff; 4];

libfuzzer_sys::fuzz_target!(|rest: &[u8]| {
    reading::read(".arrow", &[START_OF_A_STREAM, rest].concat(), |join| join);
});
