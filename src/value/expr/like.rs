//! The patterns of `LIKE` and `ILIKE`.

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
}

impl Like {
    pub(super) fn new(pattern: &str, escape: Option<char>, ignore_case: bool) -> Result<Self, String> {
        let mut this = Self { pieces: Vec::new(), ignore_case };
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
        Ok(this)
    }

    fn fold(&self, c: char) -> char {
        if self.ignore_case { c.to_lowercase().next().unwrap_or(c) } else { c }
    }

    /// Only the latest `%` is ever retried, so the time is at most text × pattern.
    pub(super) fn matches(&self, text: &str) -> bool {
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
        assert!(Like::new("å%", None, true).unwrap().matches("Ång"));
    }
}
