//! The patterns of `LIKE` and `ILIKE`.

use memchr::memmem::Finder;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Piece {
    AnyRun,
    AnyOne,
    Exactly(char),
}

#[derive(Debug)]
pub(super) struct Like {
    pieces: Vec<Piece>,
    ignore_case: bool,
    /// The texts between its `%`s, if it has no `_` and minds the case. Those can be searched for as bytes.
    literals: Option<Vec<Finder<'static>>>,
}

impl Like {
    pub(super) fn new(pattern: &str, escape: Option<char>, ignore_case: bool) -> Result<Self, String> {
        let mut this = Self { pieces: Vec::new(), ignore_case, literals: None };
        let mut characters = pattern.chars();
        while let Some(c) = characters.next() {
            let piece = match c {
                _ if Some(this.fold(c)) == escape.map(|escape| this.fold(escape)) => Piece::Exactly(
                    this.fold(characters.next().ok_or("the pattern ends with its escape character")?),
                ),
                '%' => Piece::AnyRun,
                '_' => Piece::AnyOne,
                _ => Piece::Exactly(this.fold(c)),
            };
            this.pieces.push(piece);
        }
        let literal = |pieces: &[Piece]| {
            let character = |piece: &Piece| if let &Piece::Exactly(c) = piece { Some(c) } else { None };
            Some(Finder::new(&pieces.iter().map(character).collect::<Option<String>>()?).into_owned())
        };
        if !ignore_case {
            this.literals = this.pieces.split(|&piece| piece == Piece::AnyRun).map(literal).collect();
        }
        Ok(this)
    }

    fn fold(&self, c: char) -> char {
        if self.ignore_case { c.to_lowercase().next().unwrap_or(c) } else { c }
    }

    pub(super) fn matches(&self, text: &str) -> bool {
        match self.literals.as_deref() {
            Some([whole]) => whole.needle() == text.as_bytes(),
            Some([first, middle @ .., last]) => {
                // Comparing no bytes is slow on some processors, for it reads from an address that is not mapped.
                let inner = match (first.needle(), last.needle()) {
                    ([], []) => Some(text.as_bytes()),
                    (start, []) => text.as_bytes().strip_prefix(start),
                    ([], end) => text.as_bytes().strip_suffix(end),
                    (start, end) => {
                        text.as_bytes().strip_prefix(start).and_then(|rest| rest.strip_suffix(end))
                    }
                };
                let after =
                    |rest: &'_ [u8], literal: &Finder<'_>| Some(literal.find(rest)? + literal.needle().len());
                inner
                    .and_then(|inner| {
                        middle.iter().try_fold(inner, |rest, own| rest.get(after(rest, own)?..))
                    })
                    .is_some()
            }
            _ => self.matches_by_pieces(text),
        }
    }

    /// Only the latest `%` is ever retried, so the time is at most text × pattern.
    fn matches_by_pieces(&self, text: &str) -> bool {
        let mut at = 0;
        let mut rest = text.chars();
        let mut retry = None;
        loop {
            if self.pieces.get(at) == Some(&Piece::AnyRun) {
                at += 1;
                retry = Some((at, rest.clone()));
                continue;
            }
            match (self.pieces.get(at), rest.next()) {
                (None, None) => return true,
                (Some(&piece), Some(c))
                    if piece == Piece::AnyOne || piece == Piece::Exactly(self.fold(c)) =>
                {
                    at += 1
                }
                _ => {
                    let Some((after_run, swallowed)) = &mut retry else { return false };
                    if swallowed.next().is_none() {
                        return false;
                    }
                    at = *after_run;
                    rest = swallowed.clone();
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wildcards_match_characters_not_bytes() {
        let matches = |pattern, text| Like::new(pattern, Some('!'), false).unwrap().matches(text);
        assert!(matches("_ng%m", "Ångström"));
        assert!(matches("%a%b", "aab") && matches("%", "") && matches("1!%", "1%"));
        assert!(!matches("%a", "ab") && !matches("_", "") && !matches("1!%", "12") && !matches("a", "A"));
        assert!(matches("a%b%%c", "abbc") && !matches("ab%bc", "abc") && !matches("%b%a%", "ab"));
        assert!(Like::new("å%", None, true).unwrap().matches("Ång"));
    }
}
