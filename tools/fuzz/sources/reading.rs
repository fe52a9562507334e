//! What the fuzzers of source files share.

use joindex::{Index, Join};

/// Reads the bytes as a table. An error is fine, but no panic is, nor an index that fails its check.
pub fn read(extension: &str, content: &[u8], with_options: impl FnOnce(Join) -> Join) -> Option<Index> {
    // libFuzzer's hook would also abort on those panics of other crates' decoders that the library turns into errors.
    drop(std::panic::take_hook());
    let file = tempfile::Builder::new().suffix(extension).tempfile().expect("there is a temporary folder");
    std::fs::write(&file, content).expect("it can be written");
    let join = Join::new("FROM t").table("t", file.path()).threads(1).memory_limit(500_000_000);
    let index = with_options(join).query().ok()?;
    index.verify().expect("a new index is sound");
    Some(index)
}
