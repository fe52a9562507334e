//! Splitting text into records and fields.

use std::ops::Range;

/// What it takes to split a file.
#[derive(Clone, Copy, Debug)]
pub(super) struct Syntax {
    pub delimiter: u8,
    pub quotes: bool,
    /// Whether a space follows each delimiter.
    pub padded: bool,
}

pub(super) fn is_line_break(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

/// Counts LF, CRLF and CR.
pub(super) fn line_breaks(bytes: &[u8]) -> u64 {
    let lone_returns = memchr::memchr_iter(b'\r', bytes).filter(|&at| bytes.get(at + 1) != Some(&b'\n'));
    (memchr::memchr_iter(b'\n', bytes).count() + lone_returns.count()) as u64
}

/// Removes the spaces that follow a delimiter outside quotes.
pub(super) fn without_padding(text: &str, delimiter: u8) -> String {
    let mut in_quotes = false;
    let mut after_delimiter = false;
    let mut may_open = true;
    let keep = |&c: &char| {
        if after_delimiter && c == ' ' {
            return false;
        }
        let toggles = c == '"' && (in_quotes || may_open);
        in_quotes ^= toggles;
        after_delimiter = !in_quotes && c == char::from(delimiter);
        may_open = after_delimiter || toggles || c == '\n' || c == '\r';
        true
    };
    text.chars().filter(keep).collect()
}

/// The records of some text, one at a time. Empty lines are passed over.
pub(super) struct Records<'a> {
    text: &'a str,
    reader: csv_core::Reader,
    has_quotes: bool,
    /// Where the current record lies in the text.
    pub span: Range<usize>,
    unquoted: Vec<u8>,
    ends: Vec<usize>,
    len: usize,
}

impl<'a> Records<'a> {
    pub(super) fn new(text: &'a str, syntax: Syntax) -> Self {
        let reader =
            csv_core::ReaderBuilder::new().delimiter(syntax.delimiter).quoting(syntax.quotes).build();
        Self {
            text,
            reader,
            has_quotes: syntax.quotes,
            span: 0..0,
            unquoted: vec![0; 1024],
            ends: vec![0; 64],
            len: 0,
        }
    }

    /// Moves to the next record, if there is one.
    #[inline]
    pub(super) fn advance(&mut self) -> bool {
        use csv_core::ReadRecordResult::*;
        let bytes = self.text.as_bytes();
        let start =
            self.span.end + bytes[self.span.end..].iter().take_while(|&&byte| is_line_break(byte)).count();
        let mut end = start;
        let mut written = 0;
        self.len = 0;
        loop {
            let (result, read, bytes_out, fields) = self.reader.read_record(
                &bytes[end..],
                &mut self.unquoted[written..],
                &mut self.ends[self.len..],
            );
            end += read;
            written += bytes_out;
            self.len += fields;
            self.span = start..end;
            match result {
                Record => return true,
                End => return false,
                InputEmpty => {}
                OutputFull => self.unquoted.resize(2 * self.unquoted.len(), 0),
                OutputEndsFull => self.ends.resize(2 * self.ends.len(), 0),
            }
        }
    }

    /// How many fields the current record has.
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Empty for a field that the record does not have.
    #[inline]
    pub(super) fn field(&self, at: usize) -> &[u8] {
        if at >= self.len {
            return &[];
        }
        &self.unquoted[at.checked_sub(1).map_or(0, |previous| self.ends[previous])..self.ends[at]]
    }

    /// For each field, whether it starts with a quote. The splitter does not say, so the record is walked once more.
    pub(super) fn quoted_fields(&self) -> Vec<bool> {
        let mut rest = &self.text.as_bytes()[self.span.clone()];
        let is_quoted = |at: usize| {
            let field = self.field(at);
            let is_quoted = self.has_quotes && rest.starts_with(b"\"");
            let quotes = if is_quoted { 2 + memchr::memchr_iter(b'"', field).count() } else { 0 };
            rest = rest.get(field.len() + quotes + 1..).unwrap_or_default();
            is_quoted
        };
        (0..self.len).map(is_quoted).collect()
    }

    pub(super) fn follows_an_empty_line(&self) -> bool {
        let before = &self.text[..self.span.start];
        let rest = before.strip_suffix("\r\n").or_else(|| before.strip_suffix(['\n', '\r']));
        rest.is_some_and(|rest| rest.bytes().next_back().is_none_or(is_line_break))
    }

    /// Whether the record is a line of spaces.
    #[inline]
    pub(super) fn is_blank(&self) -> bool {
        self.len == 1 && self.text.as_bytes()[self.span.clone()].iter().all(u8::is_ascii_whitespace)
    }

    /// Whether the record is several fields, all empty: a spreadsheet's empty row.
    #[inline]
    pub(super) fn is_bare_delimiters(&self) -> bool {
        self.len > 1 && (0..self.len).all(|at| self.field(at).is_empty())
    }

    pub(super) fn fields(&self) -> Vec<String> {
        (0..self.len).map(|at| String::from_utf8_lossy(self.field(at)).into_owned()).collect()
    }
}
