//! Where answers go, and in which format.

use std::{
    io::{self, IsTerminal, Write},
    ops::Range,
    path::Path,
    sync::mpsc,
    thread,
};

use joindex::{
    Answers, Error, ErrorKind, Format, Index, Result, Writer, arrow_array::RecordBatch,
    arrow_schema::SchemaRef, with_positions,
};

use crate::cli::arguments::{AnswerArguments, OutputArguments};

/// A shorter range is cheaper as part of a batch of single positions.
const SHORTEST_CURSOR_RANGE: u128 = 64;

impl OutputArguments {
    fn file(&self) -> Option<&Path> {
        self.output.as_deref().filter(|&path| path != Path::new("-"))
    }

    pub fn resolved_format(&self) -> Result<Format> {
        let to_terminal = self.file().is_none() && io::stdout().is_terminal();
        let format = match (&self.format, self.file()) {
            (Some(name), _) => name.parse()?,
            (None, Some(path)) => Format::of_path(path)?,
            (None, None) if to_terminal => Format::Table,
            (None, None) => Format::Csv,
        };
        match format {
            Format::Parquet | Format::Arrow if to_terminal => Err(Error::new(
                ErrorKind::Usage,
                "this format is binary; write it to a file with -o, or to a pipe",
            )),
            Format::Csv if self.escape_formulas => Ok(Format::CsvForSpreadsheets),
            Format::Tsv if self.escape_formulas => {
                Err(Error::new(ErrorKind::Usage, "--escape-formulas needs the format csv"))
            }
            format => Ok(format),
        }
    }

    pub fn is_table_on_terminal(&self) -> Result<bool> {
        Ok(self.resolved_format()? == Format::Table && self.file().is_none() && io::stdout().is_terminal())
    }

    pub fn writer(&self, schema: SchemaRef) -> Result<Writer> {
        let Some(path) = self.file() else {
            return Writer::new(io::stdout(), self.resolved_format()?, schema);
        };
        let writer = Writer::create(path, self.resolved_format()?, schema)?;
        writer
            .temporary_path()
            .map(Path::to_owned)
            .into_iter()
            .for_each(crate::cli::interrupts::remove_when_interrupted);
        Ok(writer)
    }

    /// Writes the batches. The first gives the schema, so there must be one, if only an empty one.
    pub fn write_all(&self, batches: impl IntoIterator<Item = Result<RecordBatch>>) -> Result<()> {
        let mut batches = batches.into_iter();
        let Some(first) = batches.next().transpose()? else { return Ok(()) };
        let mut writer = self.writer(first.schema())?;
        [Ok(first)].into_iter().chain(batches).try_for_each(|batch| writer.write(&batch?))?;
        writer.finish()
    }
}

/// Text on standard output. Unlike `print!`, it reports a closed pipe as an error.
pub fn print(text: impl std::fmt::Display) -> Result<()> {
    let mut out = io::stdout().lock();
    Ok(out.write_all(text.to_string().as_bytes()).and_then(|()| out.flush())?)
}

/// Writes ranges of answers, on all cores.
pub struct RangeSink {
    pub writer: Writer,
    /// If positions are shown, the count that decides their type.
    positions_among: Option<u128>,
    /// The answers of earlier pieces of a stream.
    answers_before: u128,
}

impl RangeSink {
    pub fn new(answers: &Answers, arguments: &AnswerArguments) -> Result<Self> {
        let positions_among = arguments.positions.then(|| answers.count().unwrap_or(0));
        let schema = match positions_among {
            Some(count) => with_positions(&RecordBatch::new_empty(answers.schema()), &[], count)?.schema(),
            None => answers.schema(),
        };
        Ok(Self { writer: arguments.output.writer(schema)?, positions_among, answers_before: 0 })
    }

    pub fn push_all(&mut self, answers: &Answers) -> Result<()> {
        if let Some(count) = answers.count() {
            return self.push(answers, 0..count);
        }
        // The next rows of a stream are tested while these are written.
        thread::scope(|scope| {
            let (sender, pieces) = mpsc::sync_channel(0);
            scope.spawn(move || answers.pieces().all(|piece| sender.send(piece).is_ok()));
            pieces.into_iter().try_for_each(|piece| {
                let piece = piece?;
                let count = piece.count().unwrap_or(0);
                self.push(&piece, 0..count).map(|()| self.answers_before += count)
            })
        })
    }

    pub fn push(&mut self, answers: &Answers, places: Range<u128>) -> Result<()> {
        let Self { ref mut writer, positions_among, answers_before } = *self;
        let mut piece_rows = SHORTEST_CURSOR_RANGE;
        if places.end - places.start > piece_rows {
            let sample = answers.batches(places.start..places.start + piece_rows).next().transpose()?;
            let row_bytes = sample.map_or(0, |batch| batch.get_array_memory_size() / batch.num_rows());
            piece_rows = (writer.piece_bytes() / row_bytes.max(8)).max(1) as u128;
        }
        writer.write_pieces((places.end - places.start).div_ceil(piece_rows), |piece| {
            let start = places.start + piece * piece_rows;
            let mut positions = answers_before + start..;
            answers.batches(start..places.end.min(start.saturating_add(piece_rows))).map(move |batch| match (
                batch,
                positions_among,
            ) {
                (Ok(batch), Some(count)) => {
                    with_positions(&batch, &Vec::from_iter(positions.by_ref().take(batch.num_rows())), count)
                }
                (batch, _) => batch,
            })
        })
    }
}

/// Takes positions, and writes their answers in batches.
pub struct AnswerSink {
    index: Index,
    ranges: RangeSink,
    pending: Vec<u128>,
    batch_rows: usize,
}

impl AnswerSink {
    pub fn new(index: &Index, arguments: &AnswerArguments) -> Result<Self> {
        let index = if arguments.all_columns { index.with_hidden_columns() } else { index.clone() };
        let ranges = RangeSink::new(&index.clone().into(), arguments)?;
        Ok(Self { ranges, pending: Vec::new(), batch_rows: index.batch_rows(), index })
    }

    pub fn push(&mut self, position: u128) -> Result<()> {
        self.pending.push(position);
        if self.pending.len() < self.batch_rows { Ok(()) } else { self.flush() }
    }

    pub fn push_range(&mut self, mut positions: Range<u128>) -> Result<()> {
        if positions.end - positions.start < SHORTEST_CURSOR_RANGE {
            return positions.try_for_each(|position| self.push(position));
        }
        self.flush()?;
        self.ranges.push(&self.index.clone().into(), positions)
    }

    fn flush(&mut self) -> Result<()> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let mut batch = self.index.take(&self.pending)?;
        if let Some(count) = self.ranges.positions_among {
            batch = with_positions(&batch, &self.pending, count)?;
        }
        self.pending.clear();
        self.ranges.writer.write(&batch)
    }

    pub fn finish(mut self) -> Result<()> {
        self.flush()?;
        self.ranges.writer.finish()
    }
}
