//! The compiled pattern of `LIKE` or of a regular expression.

use regex::{Regex, RegexBuilder};

use super::like::Like;
use crate::base::text::quoted;

#[derive(Debug)]
pub(super) enum Pattern {
    Like(Like),
    Regex(Regex),
}

impl Pattern {
    pub(super) fn like(pattern: &str, escape: &str, ignore_case: bool) -> Result<Self, String> {
        if escape.chars().count() > 1 {
            return Err("ESCAPE takes one character".to_owned());
        }
        Like::new(pattern, escape.chars().next(), ignore_case).map(Self::Like)
    }

    /// `options` are DuckDB's letters. `g` is left to the caller.
    pub(super) fn regex(pattern: &str, options: &str, is_anchored: bool) -> Result<Self, String> {
        let body = if options.contains('l') { regex::escape(pattern) } else { from_re2(pattern) };
        let mut builder = RegexBuilder::new(&if is_anchored { format!("^(?:{body})$") } else { body });
        for option in options.chars() {
            match option {
                'c' | 'i' => builder.case_insensitive(option == 'i'),
                'm' | 'n' | 'p' | 's' => builder.dot_matches_new_line(option == 's'),
                'g' | 'l' | ' ' => continue,
                _ => {
                    return Err(format!(
                        "{} is no option of a regular expression",
                        quoted(&option.to_string())
                    ));
                }
            };
        }
        builder.build().map(Self::Regex).map_err(|error| {
            let report = error.to_string();
            let cause = report.lines().last().unwrap_or_default().trim_start_matches("error: ");
            format!("{} is no regular expression: {cause}", quoted(pattern))
        })
    }

    pub(super) fn matches(&self, text: &str) -> bool {
        match self {
            Self::Like(like) => like.matches(text),
            Self::Regex(regex) => regex.is_match(text),
        }
    }

    pub(super) fn as_regex(&self) -> Option<&Regex> {
        if let Self::Regex(regex) = self { Some(regex) } else { None }
    }
}

/// From DuckDB's dialect, RE2, to that of the `regex` crate. There `\d`, `\s`, `\w` and `\b` know Unicode and not only ASCII,
/// and within a class `[`, `&&`, `~~` and `--` are operators.
fn from_re2(pattern: &str) -> String {
    let mut translated = String::new();
    let mut characters = pattern.chars();
    let mut in_class = false;
    while let Some(character) = characters.next() {
        let rest = characters.as_str();
        let verbatim = match character {
            // A bracket that comes first in a class is one of its members.
            '[' if !in_class => {
                ["^]", "]", "^"].into_iter().find(|start| rest.starts_with(start)).unwrap_or("")
            }
            '[' if rest.starts_with(':') => rest.find(":]").map_or("", |end| &rest[..end + 2]),
            _ => "",
        };
        let is_operator =
            matches!(character, '[' | '&' | '~') || (character == '-' && translated.ends_with('-'));
        if character != '\\' {
            translated.extend((in_class && is_operator && verbatim.is_empty()).then_some('\\'));
            translated.push(character);
            translated += verbatim;
            characters = rest[verbatim.len()..].chars();
            in_class = character == '[' || (in_class && character != ']');
            continue;
        }
        match characters.next() {
            Some('d') => translated += "[0-9]",
            Some('D') => translated += "[^0-9]",
            Some('s') => translated += r"[\t\n\f\r ]",
            Some('S') => translated += r"[^\t\n\f\r ]",
            Some('w') => translated += "[0-9A-Za-z_]",
            Some('W') => translated += "[^0-9A-Za-z_]",
            Some('b') => translated += r"(?-u:\b)",
            Some('B') => translated += r"(?-u:\B)",
            Some(bracket @ ('<' | '>')) => translated.push(bracket),
            escaped => translated.extend(['\\'].into_iter().chain(escaped)),
        }
    }
    translated
}
