//! Cutting a stream into blocks of whole records, and checking its quotes on the way.

use std::io::{Cursor, Read};

use memchr::{memchr, memchr2, memrchr2};

use super::records::{Syntax, is_line_break, line_breaks};
use crate::{
    base::{
        error::{Error, Result},
        work::limits,
    },
    table::source::stream::Bytes,
};

const BLOCK_BYTES: usize = 1 << 20;
const QUOTE_ADVICE: &str = "within quotes, a quote is written twice; if quotes are ordinary characters in this file, pass --no-quotes";

pub(super) struct Block {
    pub bytes: Vec<u8>,
    pub first_line: u64,
}

pub(super) struct Blocks {
    pub label: String,
    source: Box<dyn Read + Send>,
    /// Read but not yet handed out; starts at the start of a record.
    buffer: Vec<u8>,
    /// The line that the buffer starts on.
    pub line: u64,
    at_end: bool,
}

impl Blocks {
    pub(super) fn new(label: String, source: Box<dyn Read + Send>) -> Self {
        Self { label, source, buffer: Vec::new(), line: 1, at_end: false }
    }

    /// Puts a filter before all that is not yet handed out.
    pub(super) fn filter(&mut self, filter: impl FnOnce(Bytes) -> Bytes) {
        let rest = std::mem::replace(&mut self.source, Box::new(std::io::empty()));
        let rest: Bytes = if std::mem::take(&mut self.at_end) { Box::new(std::io::empty()) } else { rest };
        self.source = filter(Box::new(Cursor::new(std::mem::take(&mut self.buffer)).chain(rest)));
    }

    /// Reads until the buffer holds `bytes` or the stream ends.
    fn fill(&mut self, bytes: usize) -> Result<()> {
        let missing = if self.at_end { 0 } else { bytes.saturating_sub(self.buffer.len()) };
        self.buffer.reserve(missing);
        let read = self.source.by_ref().take(missing as u64).read_to_end(&mut self.buffer);
        self.at_end |= read
            .map_err(|cause| Error::bad_source(format!("cannot read {}: {cause}", self.label)))?
            < missing;
        Ok(())
    }

    /// Doubles the buffer, because no record ends in it.
    fn grow(&mut self) -> Result<()> {
        if self.buffer.len() > limits::RECORD_BYTES.most {
            let limit = limits::RECORD_BYTES.exceeded();
            return Err(Error::refused(format!(
                "{}, line {}: {limit}; is a quote left open?",
                self.label, self.line
            )));
        }
        self.fill((2 * self.buffer.len()).clamp(1, limits::RECORD_BYTES.most + 1))
    }

    /// The first lines, whole, without consuming them: about `bytes` of them, and at least `lines`.
    pub(super) fn peek(&mut self, bytes: usize, lines: u64) -> Result<&[u8]> {
        self.fill(bytes)?;
        // One byte is held back, as it may be the CR of a CRLF.
        let settled = |buffer: &[u8]| buffer.len().saturating_sub(1);
        let wanted = |buffer: &[u8]| if buffer.len() > limits::RECORD_BYTES.most { 1 } else { lines };
        while !self.at_end && line_breaks(&self.buffer[..settled(&self.buffer)]) < wanted(&self.buffer) {
            self.grow()?;
        }
        let end = if self.at_end {
            self.buffer.len()
        } else {
            self.end_of_last_line(0, settled(&self.buffer)).unwrap_or(0)
        };
        Ok(&self.buffer[..end])
    }

    pub(super) fn skip_lines(&mut self, mut lines: usize) -> Result<()> {
        while lines > 0 {
            let whole = self.peek(BLOCK_BYTES, 1)?;
            if whole.is_empty() {
                break;
            }
            let mut end = 0;
            while lines > 0 && end < whole.len() {
                end = memchr2(b'\n', b'\r', &whole[end..]).map_or(whole.len(), |at| end + at + 1);
                end += usize::from(whole[end - 1..].starts_with(b"\r\n"));
                lines -= 1;
            }
            self.take(end);
        }
        Ok(())
    }

    pub(super) fn next(&mut self, syntax: Syntax) -> Result<Option<Block>> {
        self.fill(BLOCK_BYTES)?;
        while !self.buffer.is_empty() {
            match self.end_of_last_record(syntax)? {
                Some(end) => return Ok(Some(self.take(end))),
                None => self.grow()?,
            }
        }
        Ok(None)
    }

    fn take(&mut self, end: usize) -> Block {
        let rest = self.buffer.split_off(end);
        let block = Block { bytes: std::mem::replace(&mut self.buffer, rest), first_line: self.line };
        self.line += line_breaks(&block.bytes);
        block
    }

    fn end_of_last_line(&self, start: usize, end: usize) -> Option<usize> {
        let at = start + memrchr2(b'\n', b'\r', self.buffer.get(start..end)?)?;
        Some(at + if self.buffer[at..].starts_with(b"\r\n") { 2 } else { 1 })
    }

    /// Only quotes are looked at: they alone decide whether a line break ends a record.
    fn end_of_last_record(&self, syntax: Syntax) -> Result<Option<usize>> {
        let bytes = &self.buffer[..];
        let separates = |byte: u8| byte == syntax.delimiter || is_line_break(byte);
        let mut outside = 0;
        let mut end = None;
        while syntax.quotes
            && let Some(quote) = memchr(b'"', &bytes[outside..]).map(|at| outside + at)
        {
            end = self.end_of_last_line(outside, quote).or(end);
            let padding = if syntax.padded {
                bytes[..quote].iter().rev().take_while(|&&byte| byte == b' ').count()
            } else {
                0
            };
            let before = bytes[..quote - padding].last();
            if !before.map_or(padding == 0, |&byte| {
                if padding > 0 { byte == syntax.delimiter } else { separates(byte) }
            }) {
                outside = quote + 1;
                continue;
            }
            outside = match after_closing_quote(bytes, quote) {
                Some(after) if bytes.get(after).map_or(self.at_end, |&byte| separates(byte)) => after,
                Some(after) if after < bytes.len() => {
                    return Err(self.error(quote, "text follows the quote that closes a field"));
                }
                _ if self.at_end => return Err(self.error(quote, "a quote is never closed")),
                _ => return Ok(end),
            };
        }
        Ok(if self.at_end {
            Some(bytes.len())
        } else {
            self.end_of_last_line(outside, bytes.len() - 1).or(end)
        })
    }

    fn error(&self, offset: usize, problem: &str) -> Error {
        let line = self.line + line_breaks(&self.buffer[..offset]);
        Error::bad_source(format!("{}, line {line}: {problem}; {QUOTE_ADVICE}", self.label))
    }
}

fn after_closing_quote(bytes: &[u8], opening: usize) -> Option<usize> {
    let mut at = opening + 1;
    loop {
        at += memchr(b'"', &bytes[at..])? + 1;
        if bytes.get(at) != Some(&b'"') {
            return Some(at);
        }
        at += 1;
    }
}
