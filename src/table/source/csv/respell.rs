//! Rewriting, as it is read, what the splitter has no notion of: long delimiters, runs of spaces and backslashes.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use super::records::is_line_break;
use crate::{base::work::limits, table::source::stream::Bytes};

/// What stands between fields afterwards, in place of a [`Separator`].
pub(super) const UNIT_SEPARATOR: u8 = 0x1f;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Separator {
    Text(String),
    /// Any run of spaces and tabs. Those at either end of a line separate nothing.
    Blanks,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Respelling {
    pub separator: Option<Separator>,
    pub quotes: bool,
    /// Within quotes, `\"` is a quote and `\\` a backslash.
    pub backslashes: bool,
    /// Lines that start with this become empty.
    pub comment: Option<u8>,
}

impl Respelling {
    pub(super) fn changes_anything(&self) -> bool {
        self.separator.is_some() || self.backslashes || self.comment.is_some()
    }

    /// Lines keep their numbers.
    pub(super) fn applied_to(self, bytes: Bytes) -> Bytes {
        Box::new(Respelled {
            respelling: self,
            source: BufReader::new(bytes),
            done: Cursor::default(),
            in_quotes: false,
        })
    }

    fn separator_at(&self, rest: &[u8]) -> usize {
        match &self.separator {
            Some(Separator::Text(text)) if rest.starts_with(text.as_bytes()) => text.len(),
            Some(Separator::Blanks) => rest.iter().take_while(|byte| b" \t".contains(byte)).count(),
            _ => 0,
        }
    }
}

struct Respelled {
    respelling: Respelling,
    source: BufReader<Bytes>,
    done: Cursor<Vec<u8>>,
    in_quotes: bool,
}

impl Respelled {
    fn respell(&mut self, mut rest: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        let Respelling { separator, quotes, backslashes, comment } = &self.respelling;
        if !self.in_quotes && comment.is_some() && rest.first() == comment.as_ref() {
            rest = &rest[rest.len() - usize::from(rest.last().copied().is_some_and(is_line_break))..];
            out.push(b' ');
        }
        while let Some((&byte, after)) = rest.split_first() {
            let between = if self.in_quotes { 0 } else { self.respelling.separator_at(rest) };
            if between > 0 {
                rest = &rest[between..];
                let is_at_an_end = out.is_empty() || rest.first().is_none_or(|&next| is_line_break(next));
                out.extend(
                    (*separator != Some(Separator::Blanks) || !is_at_an_end).then_some(UNIT_SEPARATOR),
                );
                continue;
            }
            rest = after;
            match (byte, after.first()) {
                (UNIT_SEPARATOR, _) if separator.is_some() && !self.in_quotes => {
                    return Err(io::Error::other(
                        "a field holds the control character 0x1F, and so needs quotes",
                    ));
                }
                (b'\\', Some(&escaped @ (b'"' | b'\\'))) if self.in_quotes && *backslashes => {
                    out.extend_from_slice(if escaped == b'"' { b"\"\"" } else { b"\\" });
                    rest = &after[1..];
                }
                (b'"', Some(b'"')) if self.in_quotes => {
                    out.extend_from_slice(b"\"\"");
                    rest = &after[1..];
                }
                (b'"', _) if *quotes => {
                    let starts_a_field = |&last: &u8| {
                        last == UNIT_SEPARATOR || (separator.is_none() && b",;\t| ".contains(&last))
                    };
                    self.in_quotes = !self.in_quotes && out.last().is_none_or(starts_a_field);
                    out.push(byte);
                }
                _ => out.push(byte),
            }
        }
        Ok(())
    }

    /// Up to and with the next LF or CR.
    fn next_line(&mut self) -> io::Result<Vec<u8>> {
        let mut line = Vec::new();
        loop {
            let buffer = self.source.fill_buf()?;
            let end = memchr::memchr2(b'\n', b'\r', buffer).map(|at| at + 1);
            let taken = end.unwrap_or(buffer.len());
            line.extend_from_slice(&buffer[..taken]);
            self.source.consume(taken);
            limits::RECORD_BYTES.check(line.len()).map_err(io::Error::other)?;
            if end.is_some() || taken == 0 {
                return Ok(line);
            }
        }
    }
}

impl Read for Respelled {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.done.fill_buf()?.is_empty() {
            let line = self.next_line()?;
            if line.is_empty() {
                break;
            }
            let mut respelled = Vec::with_capacity(line.len());
            self.respell(&line, &mut respelled)?;
            self.done = Cursor::new(respelled);
        }
        self.done.read(out)
    }
}
