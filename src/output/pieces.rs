//! Writing on all cores: pieces of the output are made and encoded side by side, and written in order.

use std::{sync::mpsc, thread};

use arrow_array::RecordBatch;
use parquet::arrow::arrow_writer::ArrowColumnChunk;

use super::Writer;
use crate::base::error::Result;

/// A piece, as far as it can be encoded without those before it.
pub(super) enum Encoded {
    Batches(Vec<RecordBatch>),
    Bytes(Vec<u8>),
    RowGroup(Vec<ArrowColumnChunk>),
}

pub(super) type Batches<'a> = &'a mut dyn Iterator<Item = Result<RecordBatch>>;
pub(super) type Encode = Box<dyn Fn(Batches<'_>) -> Result<Encoded> + Sync>;

impl Writer {
    /// About how many bytes of Arrow data suit one piece of [`Self::write_pieces`].
    pub fn piece_bytes(&self) -> usize {
        self.encoder.piece_bytes()
    }

    /// Writes the batches of pieces `0..pieces` in order. They are made and encoded on all cores, a few at a time.
    pub fn write_pieces<I>(&mut self, pieces: u128, batches_of: impl Fn(u128) -> I + Sync) -> Result<()>
    where
        I: Iterator<Item = Result<RecordBatch>>,
    {
        let threads = pieces.min(thread::available_parallelism().map_or(1, usize::from) as u128) as usize;
        if threads < 2 {
            return (0..pieces).flat_map(batches_of).try_for_each(|batch| self.write(&batch?));
        }
        let encode = self.encoder.piece_encoder()?;
        let schema = self.schema.clone();
        let encoded =
            |piece: u128| {
                encode(&mut batches_of(piece).map(|batch| {
                    batch.and_then(|batch| super::check_schema(&batch, &schema).map(|()| batch))
                }))
            };
        thread::scope(|scope| {
            let start = |first: usize| {
                let (sender, receiver) = mpsc::sync_channel(1);
                let encoded = &encoded;
                // It ends when the receiver is gone, as after an error.
                scope.spawn(move || {
                    (first as u128..pieces).step_by(threads).all(|piece| sender.send(encoded(piece)).is_ok())
                });
                receiver
            };
            let receivers: Vec<_> = (0..threads).map(start).collect();
            receivers
                .iter()
                .cycle()
                .map_while(|receiver| receiver.recv().ok())
                .try_for_each(|piece| self.encoder.append(piece?))
        })
    }
}
