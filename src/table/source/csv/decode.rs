//! From a file's encoding to UTF-8. No byte is ever replaced silently.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::records::line_breaks;
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
    },
    table::source::stream::peek,
};

/// The bytes as UTF-8 if their encoding is given or evident, and otherwise as they are.
pub(super) fn transcoded(
    label: &str,
    bytes: Box<dyn Read + Send>,
    name: Option<&str>,
) -> Result<Box<dyn Read + Send>> {
    let (start, bytes) =
        peek(bytes, 4).map_err(|cause| Error::bad_source(format!("cannot read {label}: {cause}")))?;
    let encoding = match (name, &start[..]) {
        (Some(name), _) => {
            let known = |name: &str| Encoding::for_label_no_replacement(name.as_bytes());
            let unknown = || {
                Error::usage(format!(
                    "{} is not a known encoding; try utf-8, utf-16le or windows-1252",
                    quoted(name)
                ))
            };
            Some(known(name).or_else(|| known(&name.replace(['-', '_'], ""))).ok_or_else(unknown)?)
        }
        (None, [1..=255, 0, 1..=255, 0]) => Some(UTF_16LE),
        (None, [0, 1..=255, 0, 1..=255]) => Some(UTF_16BE),
        (None, _) => Encoding::for_bom(&start).map(|(encoding, _)| encoding),
    };
    Ok(match encoding {
        Some(encoding) => Box::new(Transcoder {
            bytes: BufReader::new(bytes),
            decoder: Some(encoding.new_decoder()),
            decoded: Default::default(),
            line: 1,
        }),
        None => bytes,
    })
}

struct Transcoder {
    bytes: BufReader<Box<dyn Read + Send>>,
    /// `None` after the end.
    decoder: Option<Decoder>,
    decoded: io::Cursor<Vec<u8>>,
    line: u64,
}

impl Read for Transcoder {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let (true, Some(decoder)) = (self.decoded.fill_buf()?.is_empty(), &mut self.decoder) {
            let input = self.bytes.fill_buf()?;
            let is_last = input.is_empty();
            let mut decoded = vec![0; 3 * input.len() + 16];
            let (result, read, written) =
                decoder.decode_to_utf8_without_replacement(input, &mut decoded, is_last);
            decoded.truncate(written);
            self.line += memchr::memchr_iter(b'\n', &decoded).count() as u64;
            if let DecoderResult::Malformed(..) = result {
                let problem = format!(
                    "line {} is not valid {}; --encoding names another encoding",
                    self.line,
                    decoder.encoding().name()
                );
                return Err(io::Error::new(io::ErrorKind::InvalidData, problem));
            }
            self.bytes.consume(read);
            self.decoded = io::Cursor::new(decoded);
            self.decoder.take_if(|_| is_last);
        }
        self.decoded.read(out)
    }
}

/// How some unmarked bytes spell what is not ASCII.
#[derive(Clone, Copy, Debug)]
pub(super) enum Spelling {
    Ascii,
    Utf8,
    Windows1252 { line: u64 },
}

impl Spelling {
    /// The spelling of a file with both parts, which must not contradict each other.
    pub(super) fn and(self, later: Self, label: &str) -> Result<Self> {
        match (self, later) {
            (Self::Utf8, Self::Windows1252 { line }) | (Self::Windows1252 { line }, Self::Utf8) => {
                Err(mixed(label, line))
            }
            (Self::Ascii, _) => Ok(later),
            _ => Ok(self),
        }
    }
}

fn mixed(label: &str, line: u64) -> Error {
    Error::bad_source(format!(
        "{label}, line {line}: this is not valid {}, though other text in the file is; mend it, or name the file's encoding with --encoding",
        UTF_8.name()
    ))
}

/// Whole lines as text: UTF-8, or Windows-1252 if nothing in them looks like UTF-8.
pub(super) fn text(bytes: Vec<u8>, label: &str, first_line: u64) -> Result<(String, Spelling)> {
    let invalid = match String::from_utf8(bytes) {
        Ok(text) if text.is_ascii() => return Ok((text, Spelling::Ascii)),
        Ok(text) => return Ok((text, Spelling::Utf8)),
        Err(invalid) => invalid,
    };
    let bytes = invalid.as_bytes();
    let line = first_line + line_breaks(&bytes[..invalid.utf8_error().valid_up_to()]);
    if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) {
        return Err(mixed(label, line));
    }
    Ok((WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned(), Spelling::Windows1252 { line }))
}
