//! Drawing a tree of layers.

use super::printing::printable;

/// Draws a forest whose nodes come after their parents. A node is its parent and its lines.
pub(crate) fn tree(nodes: &[(Option<usize>, Vec<String>)]) -> String {
    fn draw(nodes: &[(Option<usize>, Vec<String>)], parent: Option<usize>, indent: &str, out: &mut String) {
        let children_of = |parent: Option<usize>| {
            nodes.iter().enumerate().filter(move |(_, (own, _))| *own == parent).map(|(at, _)| at)
        };
        let children: Vec<usize> = children_of(parent).collect();
        for &child in &children {
            let (branch, trunk) = match (parent, children.last() == Some(&child)) {
                (None, _) => ("", ""),
                (_, false) => ("├─ ", "│  "),
                (_, true) => ("└─ ", "   "),
            };
            let (_, lines) = &nodes[child];
            let below = if children_of(Some(child)).next().is_some() { "│  " } else { "   " };
            for (at, line) in lines.iter().enumerate() {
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
