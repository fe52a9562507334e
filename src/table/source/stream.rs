//! Helpers that every format's reader needs.

use std::{
    fmt,
    io::{self, Cursor, Read},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use arrow_array::RecordBatch;
use arrow_schema::{ArrowError, SchemaRef};

use crate::base::error::{Error, Result, contain_panic};

pub(super) type Bytes = Box<dyn Read + Send>;

pub(super) type Batches = Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + Send>;

/// Starts a stream of batches.
#[derive(Clone)]
pub(crate) struct Opener(pub Arc<dyn Fn() -> Result<Batches> + Send + Sync>);

impl fmt::Debug for Opener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Opener")
    }
}

/// Runs another crate's decoder, which may fail or panic on a damaged file.
pub(super) fn decoding<T, E: fmt::Display>(
    label: &str,
    format: &str,
    decode: impl FnOnce() -> Result<T, E>,
) -> Result<T> {
    let result = contain_panic(decode).and_then(|result| result.map_err(|cause| cause.to_string()));
    result.map_err(|cause| Error::bad_source(format!("cannot read {label} as {format}: {cause}")))
}

/// No rows of a file's schema. Arrow panics on some types that no writer makes, but that a damaged file can declare.
pub(super) fn no_rows(label: &str, format: &str, schema: SchemaRef) -> Result<RecordBatch> {
    decoding(label, format, || Ok::<_, ArrowError>(RecordBatch::new_empty(schema)))
}

/// The first bytes of a stream, and the stream with those still in it.
pub(super) fn peek(mut bytes: Bytes, count: u64) -> io::Result<(Vec<u8>, Bytes)> {
    let mut start = Vec::new();
    bytes.by_ref().take(count).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(bytes))))
}

/// Adds up the bytes read, for the progress bar.
pub(super) struct Counted {
    pub bytes: Bytes,
    pub consumed: Arc<AtomicU64>,
}

impl Read for Counted {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.bytes.read(out).inspect(|&read| {
            self.consumed.fetch_add(read as u64, Ordering::Relaxed);
        })
    }
}
