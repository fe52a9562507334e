//! Small helpers for the text that people read and the names that they type.

use std::borrow::Cow;

/// Control characters, and the invisible ones that reverse the direction of what follows.
fn steers_a_terminal(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` on one line, with everything that could steer a terminal escaped.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    if !text.chars().any(steers_a_terminal) {
        return text.into();
    }
    let mut escaped = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if steers_a_terminal(c) { escaped.extend(c.escape_default()) } else { escaped.push(c) }
    }
    escaped.into()
}

/// As [`printable`], keeping line breaks.
pub(crate) fn printable_lines(text: &str) -> String {
    text.split('\n').map(printable).collect::<Vec<_>>().join("\n")
}

/// A user's text as a message shows it: on one line, and not too long.
pub(crate) fn shortened(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{}…", printable(&text[..end])),
        None => printable(text).into_owned(),
    }
}

/// A user's value or name, [`shortened`] and in quotes.
pub(crate) fn quoted(text: &str) -> String {
    format!("\"{}\"", shortened(text))
}

/// `1234567` as `1,234,567`.
pub(crate) fn grouped(number: u128) -> String {
    let digits = number.to_string();
    let mut text = String::new();
    for (at, digit) in digits.chars().enumerate() {
        if at > 0 && (digits.len() - at).is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// `1 row`, `2,000 rows`.
pub(crate) fn counted(number: u128, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

/// A size in decimal units, such as `12.3 MB`.
pub(crate) fn byte_size(bytes: u128) -> String {
    let mut size = bytes as f64;
    if bytes < 1000 {
        return format!("{bytes} B");
    }
    for unit in ["kB", "MB", "GB", "TB", "PB", "EB"] {
        size /= 1000.0;
        if size < 999.95 {
            return format!("{size:.1} {unit}");
        }
    }
    format!("{:.1e} B", bytes as f64)
}

/// The names, joined as in `a, b and c`.
pub(crate) fn listed<S: AsRef<str>>(names: &[S]) -> String {
    let names: Vec<&str> = names.iter().map(AsRef::as_ref).collect();
    match names.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => names.concat(),
    }
}

pub(crate) fn same_ignoring_case(a: &str, b: &str) -> bool {
    a.chars().flat_map(char::to_lowercase).eq(b.chars().flat_map(char::to_lowercase))
}

/// Where `wanted` is among `names`: its exact spellings, or failing that those in another letter case.
pub(crate) fn find_name<S: AsRef<str>>(wanted: &str, names: &[S]) -> Vec<usize> {
    let matching = |same: fn(&str, &str) -> bool| -> Vec<usize> {
        (0..names.len()).filter(|&at| same(names[at].as_ref(), wanted)).collect()
    };
    let exact = matching(|a, b| a == b);
    if exact.is_empty() { matching(same_ignoring_case) } else { exact }
}

/// The known name that `wanted` is most likely a slip for, if one is near enough.
pub(crate) fn nearest_name<'k, S: AsRef<str>>(wanted: &str, known: &'k [S]) -> Option<&'k str> {
    let comparable = |name: &str| name.to_lowercase().chars().take(200).collect::<String>();
    let wanted = comparable(wanted);
    let distance = |name: &&str| strsim::osa_distance(&wanted, &comparable(name));
    let nearest = known.iter().map(AsRef::as_ref).min_by_key(distance);
    nearest.filter(|name| distance(name) * 3 <= wanted.chars().count() + 1)
}

/// What to append to "no such name": the nearest known name, or else the known names.
pub(crate) fn suggestion<S: AsRef<str>>(wanted: &str, known: &[S]) -> String {
    const MOST_SHOWN: usize = 12;
    match nearest_name(wanted, known) {
        Some(name) => format!("; did you mean {}?", quoted(name)),
        None if known.is_empty() => String::new(),
        None => {
            let shown: Vec<String> =
                known.iter().take(MOST_SHOWN).map(|name| quoted(name.as_ref())).collect();
            format!("; known: {}{}", shown.join(", "), if known.len() > MOST_SHOWN { ", …" } else { "" })
        }
    }
}

/// `name`, or `name_2`, `name_3`, … if it is taken.
pub(crate) fn unused_name(name: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let mut candidate = name.to_owned();
    let mut number = 1;
    while is_taken(&candidate) {
        number += 1;
        candidate = format!("{name}_{number}");
    }
    candidate
}

/// Draws a forest whose nodes come after their parents. A node is its parent and its lines.
pub(crate) fn tree(nodes: &[(Option<usize>, Vec<String>)]) -> String {
    fn draw(nodes: &[(Option<usize>, Vec<String>)], parent: Option<usize>, indent: &str, out: &mut String) {
        let children: Vec<usize> = (0..nodes.len()).filter(|&at| nodes[at].0 == parent).collect();
        for &child in &children {
            let (branch, trunk) = match (parent, children.last() == Some(&child)) {
                (None, _) => ("", ""),
                (_, false) => ("├─ ", "│  "),
                (_, true) => ("└─ ", "   "),
            };
            let below = if nodes.iter().any(|node| node.0 == Some(child)) { "│  " } else { "   " };
            for (at, line) in nodes[child].1.iter().enumerate() {
                let lead = if at == 0 { branch.to_owned() } else { format!("{trunk}{below}") };
                *out += &format!("{indent}{lead}{}\n", printable(line));
            }
            draw(nodes, Some(child), &format!("{indent}{trunk}"), out);
        }
    }
    let mut out = String::new();
    draw(nodes, None, "  ", &mut out);
    out
}

/// A layer as the drawings of trees name it.
pub(crate) fn layer_heading<S: AsRef<str>>(number: usize, variables: &[S], key: &[S]) -> String {
    let joined = |names: &[S]| names.iter().map(AsRef::as_ref).collect::<Vec<_>>().join(", ");
    let buckets =
        if key.is_empty() { String::new() } else { format!("  (a bucket for each {})", joined(key)) };
    format!("layer {number}: {}{buckets}", joined(variables))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terminal_controls_are_escaped() {
        assert_eq!(printable("a\u{1b}[31m\n\u{202e}é"), "a\\u{1b}[31m\\n\\u{202e}é");
    }

    #[test]
    fn numbers_read_well() {
        assert_eq!(grouped(2_970_896_868), "2,970,896,868");
        assert_eq!(counted(1, "row"), "1 row");
        assert_eq!(byte_size(999_990), "1.0 MB");
    }

    #[test]
    fn a_near_name_is_suggested_and_a_far_one_is_not() {
        assert_eq!(suggestion("dets", &["origin", "dest"]), "; did you mean \"dest\"?");
        assert_eq!(suggestion("zzz", &["origin", "dest"]), "; known: \"origin\", \"dest\"");
    }
}
