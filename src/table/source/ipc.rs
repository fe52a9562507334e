//! Arrow streams, one or several after another.

use std::io::{BufRead, BufReader, Cursor, Read};

use arrow_array::RecordBatch;
use arrow_ipc::reader::StreamReader;
use arrow_schema::{ArrowError, SchemaRef};

use super::stream::Bytes;

type Source = BufReader<Bytes>;

pub(super) struct Streams {
    pub schema: SchemaRef,
    /// `None` after the last.
    current: Option<StreamReader<Source>>,
}

impl Streams {
    pub(super) fn open(bytes: Bytes) -> Result<Self, ArrowError> {
        let first = start(bytes)?;
        Ok(Self { schema: first.schema(), current: Some(first) })
    }

    fn advance(&mut self) -> Result<Option<RecordBatch>, ArrowError> {
        while let Some(mut stream) = self.current.take() {
            if let Some(batch) = stream.next().transpose()? {
                self.current = Some(stream);
                return Ok(Some(batch));
            }
            if stream.get_mut().fill_buf()?.is_empty() {
                break;
            }
            let rest = std::mem::replace(stream.get_mut(), BufReader::new(Box::new(std::io::empty())));
            let buffered = Cursor::new(rest.buffer().to_vec());
            let next = start(Box::new(buffered.chain(rest.into_inner())))?;
            if next.schema().fields() != self.schema.fields() {
                return Err(ArrowError::IpcError("it holds a further stream with other columns".to_owned()));
            }
            self.current = Some(next);
        }
        Ok(None)
    }
}

impl Iterator for Streams {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance().transpose()
    }
}

/// The decoder does not look at a stream's byte order, and would read every number of a big-endian one wrongly.
fn start(mut bytes: Bytes) -> Result<StreamReader<Source>, ArrowError> {
    let mut first = vec![0; 8];
    bytes.read_exact(&mut first)?;
    let len = u32::from_le_bytes([first[4], first[5], first[6], first[7]]);
    bytes.by_ref().take(len.into()).read_to_end(&mut first)?;
    let schema = arrow_ipc::root_as_message(&first[8..]).ok().and_then(|message| message.header_as_schema());
    if schema.is_some_and(|schema| !schema.endianness().equals_to_target_endianness()) {
        return Err(ArrowError::IpcError(
            "the stream is big-endian; write it again on a little-endian machine".to_owned(),
        ));
    }
    StreamReader::try_new_buffered(Box::new(Cursor::new(first).chain(bytes)), None)
}
