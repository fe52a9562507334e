//! The orders of languages, by Unicode's algorithm. PostgreSQL has them from ICU or from the C library.

use icu_collator::{
    Collator, CollatorBorrowed,
    options::{AlternateHandling, CollatorOptions, MaxVariable, Strength},
};
use icu_locale_core::Locale;

use crate::value::expr::collation::Keys;

pub(super) struct Icu(CollatorBorrowed<'static>);

impl Icu {
    /// `locale` is a tag such as `de-u-co-phonebk`.
    pub(super) fn new(locale: &str) -> Option<Self> {
        let has = |keyword: &str| locale.contains(keyword);
        let mut options = CollatorOptions::default();
        let strengths = [
            ("-ks-level1", Strength::Primary),
            ("-ks-level2", Strength::Secondary),
            ("-ks-level4", Strength::Quaternary),
        ];
        options.strength =
            strengths.into_iter().find(|(keyword, _)| has(keyword)).map(|(_, strength)| strength);
        options.alternate_handling = has("-ka-shifted").then_some(AlternateHandling::Shifted);
        Self::with_options(locale, options)
    }

    fn with_options(locale: &str, options: CollatorOptions) -> Option<Self> {
        let tag = locale.split(['.', '@']).next()?.replace('_', "-");
        let locale: Locale = if tag.is_empty() { Locale::UNKNOWN } else { tag.parse().ok()? };
        Collator::try_new((&locale).into(), options).ok().map(Self)
    }
}

impl Keys for Icu {
    fn push_key(&self, text: &str, key: &mut Vec<u8>) -> Result<(), String> {
        let Ok(()) = self.0.write_sort_key_to(text, key);
        Ok(())
    }
}

/// glibc orders letters as ICU does, but passes over spaces, punctuation and symbols unless all else ties.
pub(super) struct LikeGlibc(Icu);

impl LikeGlibc {
    /// `locale` is a name such as `en_US.UTF-8`.
    pub(super) fn new(locale: &str) -> Option<Self> {
        let mut options = CollatorOptions::default();
        options.alternate_handling = Some(AlternateHandling::Shifted);
        options.max_variable = Some(MaxVariable::Symbol);
        Icu::with_options(locale, options).map(Self)
    }
}

impl Keys for LikeGlibc {
    fn push_key(&self, text: &str, key: &mut Vec<u8>) -> Result<(), String> {
        let start = key.len();
        self.0.push_key(text, key)?;
        // Where it compares accents, glibc overlooks a digit that stands two before a letter, with no letter between.
        let is_overlooked = |&(at, character): &(usize, char)| {
            let mut next = text[at..].chars().skip(1).map(char::is_alphabetic);
            character.is_numeric() && (next.next(), next.next()) == (Some(false), Some(true))
        };
        if text.char_indices().any(|own| is_overlooked(&own)) {
            let seen: String =
                text.char_indices().filter(|own| !is_overlooked(own)).map(|(_, own)| own).collect();
            let (whole, mut of_seen) = (key.split_off(start), Vec::new());
            self.0.push_key(&seen, &mut of_seen)?;
            for (level, (own, other)) in levels(&whole).zip(levels(&of_seen)).enumerate() {
                key.extend(if level == 1 { other } else { own });
            }
        }
        // In a tie, what was passed over counts by its code point, and comes before any letter.
        key.push(0);
        for character in text.chars() {
            if character.is_alphanumeric() || "$¢£¤¥€".contains(character) {
                key.push(u8::MAX);
            } else {
                key.extend(character.encode_utf8(&mut [0; 4]).bytes());
            }
        }
        Ok(())
    }
}

/// The parts of a key for the letters, for their accents and for their case.
fn levels(key: &[u8]) -> impl Iterator<Item = &[u8]> {
    const END_OF_LEVEL: u8 = 1;
    key.split_inclusive(|&byte| byte == END_OF_LEVEL)
}
