//! Recognizing the files that are not quite CSV: edge lists, `.tbl` files, and those with other separators or escapes.

use super::{
    CsvOptions,
    respell::{Respelling, Separator},
};
use crate::table::source::{header::is_year, reading::Reading};

pub(super) const SAMPLE_BYTES: usize = 1 << 17;
pub(super) const DELIMITERS: [u8; 4] = *b",;\t|";

const LINES_TO_JUDGE: usize = 200;

#[derive(Default)]
pub(super) struct Layout {
    pub respelling: Respelling,
    /// Whether the first line that is no comment is data, and if so the names that a comment gives its columns.
    pub is_headless: bool,
    pub names: Option<Vec<String>>,
}

fn is_number(field: &str) -> bool {
    Reading::default().is_number(field)
}

impl Layout {
    pub(super) fn of(sample: &str, label: &str, options: &CsvOptions) -> Self {
        let lines = sample.split(['\n', '\r']).filter(|line| !line.trim().is_empty());
        let lines: Vec<&str> = lines.take(LINES_TO_JUDGE).collect();
        let (comments, rest) =
            lines.split_at(lines.iter().take_while(|line| line.starts_with(['#', '%'])).count());
        let mut layout = Self::default();
        layout.respelling.quotes = !options.no_quotes;
        layout.respelling.backslashes =
            !options.no_quotes && !quotes_close(sample, false) && quotes_close(sample, true);
        layout.respelling.separator = match (&options.separator, options.delimiter) {
            (Some(text), _) => Some(Separator::Text(text.clone())),
            (None, None) => separator(rest, label),
            (None, Some(_)) => None,
        };
        let Some(first) = rest.first() else { return layout };
        let is_spaced = layout.respelling.separator == Some(Separator::Blanks);
        let delimiter = options.delimiter.map(char::from).or(DELIMITERS
            .into_iter()
            .map(char::from)
            .rev()
            .find(|&own| first.contains(own)));
        let split = |line: &'_ str| -> Vec<String> {
            match delimiter {
                Some(delimiter) if !is_spaced => {
                    line.split(delimiter).map(|field| field.trim().to_owned()).collect()
                }
                _ => line.split_whitespace().map(str::to_owned).collect(),
            }
        };
        let fields = split(first);
        let is_blank_separated = is_spaced || delimiter == Some('\t');
        let are_numbers = fields.len() > 1 && fields.iter().all(|field| is_number(field));
        let is_edge = are_numbers && !fields.iter().all(|field| is_year(field));
        let names = comments
            .last()
            .map(|last| split(last[1..].trim_start()))
            .filter(|names| names.len() == fields.len());
        // A lone line such as `#id,name` is a header like any other.
        let is_plain_header = matches!(
            comments,
            [only] if names.is_some() && !is_spaced && !(is_blank_separated && only[1..].starts_with(' '))
        );
        if is_edge && !is_plain_header && (is_blank_separated || !comments.is_empty()) {
            layout.is_headless = true;
            layout.names =
                names.filter(|names| names.iter().all(|name| !name.is_empty() && !is_number(name)));
        }
        layout.is_headless |= label.to_lowercase().contains(".tbl")
            && first.ends_with('|')
            && fields.iter().any(|field| is_number(field));
        if layout.is_headless || is_spaced {
            layout.respelling.comment = comments.first().map(|first| first.as_bytes()[0]);
        }
        layout
    }
}

/// One that no single character stands for. Numbers must bear it out, or a column of names would be split at its spaces.
fn separator(lines: &[&str], label: &str) -> Option<Separator> {
    let lines: Vec<&str> = lines.iter().copied().filter(|line| !line.starts_with('#')).collect();
    let data = lines.get(usize::from(lines.len() > 1)..).filter(|data| !data.is_empty())?;
    let is_even = |count: fn(&str) -> usize| {
        count(lines[0]) > 1 && lines.iter().all(|line| count(line) == count(lines[0]))
    };
    if is_even(|line| line.split("::").count())
        && data.iter().all(|line| line.split("::").next().is_some_and(is_number))
    {
        return Some(Separator::Text("::".to_owned()));
    }
    let is_delimited = lines[0].contains([',', ';', '|']) || lines.iter().all(|line| line.contains('\t'));
    if is_delimited || !is_even(|line| line.split_whitespace().count()) {
        return None;
    }
    let is_numeric =
        |column: usize| data.iter().all(|line| line.split_whitespace().nth(column).is_some_and(is_number));
    let width = lines[0].split_whitespace().count();
    let needed = if label.to_lowercase().contains(".csv") { width } else { 1 };
    ((0..width).filter(|&column| is_numeric(column)).count() >= needed).then_some(Separator::Blanks)
}

/// Whether each quoted field that ends within the sample ends before a delimiter.
fn quotes_close(sample: &str, backslashes: bool) -> bool {
    let separates = |byte: &u8| b",;\t| \r\n".contains(byte);
    let bytes = sample.as_bytes();
    let mut in_quotes = false;
    let mut at = 0;
    while let Some(&byte) = bytes.get(at) {
        match (byte, bytes.get(at + 1)) {
            (b'\\', _) if in_quotes && backslashes => at += 1,
            (b'"', Some(b'"')) if in_quotes => at += 1,
            (b'"', Some(next))
                if in_quotes && (!separates(next) || (*next == b' ' && bytes[at - 1] == b'\\')) =>
            {
                return false;
            }
            (b'"', _) => in_quotes = !in_quotes && bytes[..at].last().is_none_or(separates),
            _ => {}
        }
        at += 1;
    }
    !in_quotes || backslashes || !sample.contains("\\\"") || sample.len() >= SAMPLE_BYTES / 2
}
