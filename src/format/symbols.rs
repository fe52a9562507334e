//! Compressing short texts so that each decodes alone: one byte stands for a symbol of up to eight.
//!
//! This is FSST (Boncz, Neumann and Leis, *FSST: Fast Random Access String Compression*, VLDB 2020). Its crate finds the symbols
//! and encodes. The decoder is ours, for it must trust no byte.

use super::{Reader, manifest::Table};
use crate::value::TextBuffer;

/// The byte after it stands for itself.
const ESCAPE: u8 = 255;
const CODES: usize = 256;
/// Each symbol is copied whole, so decoding needs so much room beyond the text.
const SYMBOL_BYTES: usize = 8;
/// Each symbol, padded with zeros, and then the length of each, which is 0 if there is none.
const TABLE_BYTES: usize = CODES * (SYMBOL_BYTES + 1);

/// Less text is not worth a table.
pub(crate) const FEWEST_BYTES: usize = 1 << 18;
/// About so many texts show what symbols there are, and so many first bytes of each.
pub(crate) const SAMPLE_TEXTS: usize = 1 << 10;
const SAMPLE_TEXT_BYTES: usize = 1 << 10;
/// Text that does not shrink to so many percent is left as it is, for that reads faster.
const LARGEST_PERCENTAGE: usize = 80;

pub(crate) struct Encoder {
    compressor: fsst::Compressor,
    table: [u8; TABLE_BYTES],
}

impl Encoder {
    /// `None` if texts like these gain too little.
    pub(crate) fn new<'t>(sample: impl Iterator<Item = &'t [u8]>) -> Option<Self> {
        let sample = Vec::from_iter(
            sample.filter(|text| !text.is_empty()).map(|text| &text[..text.len().min(SAMPLE_TEXT_BYTES)]),
        );
        if sample.is_empty() {
            return None;
        }
        let (compressor, mut table) = (fsst::Compressor::train(&sample), [0; TABLE_BYTES]);
        let symbols =
            compressor.symbol_table().iter().zip(compressor.symbol_lengths()).take(compressor.n_symbols());
        for (code, (symbol, &len)) in symbols.enumerate() {
            table[code * SYMBOL_BYTES..][..SYMBOL_BYTES].copy_from_slice(&symbol.to_u64().to_le_bytes());
            table[CODES * SYMBOL_BYTES + code] = len;
        }
        let encoder = Self { compressor, table };
        let (codes, _) = encoder.encode(&sample);
        (100 * codes.len() <= LARGEST_PERCENTAGE * sample.iter().map(|text| text.len()).sum::<usize>())
            .then_some(encoder)
    }

    /// What a file must hold for [`Decoder::at`].
    pub(crate) fn table(&self) -> &[u8] {
        &self.table
    }

    /// The codes of all texts end to end, and how many each has.
    pub(crate) fn encode(&self, texts: &[&[u8]]) -> (Vec<u8>, Vec<u32>) {
        let (decoder, mut all, mut room) = (Decoder(&self.table), Vec::new(), Vec::new());
        let len_of = |&text: &&[u8]| {
            let (codes, start) = (self.compressor.compress(text), all.len());
            room.resize(room.len().max(text.len() + SYMBOL_BYTES), 0);
            // No checksum could show a fault of the encoder, so each text is read back.
            if decoder.decode(&codes, &mut room).is_some_and(|len| room[..len] == *text) {
                all.extend_from_slice(&codes);
            } else {
                all.extend(text.iter().flat_map(|&byte| [ESCAPE, byte]));
            }
            (all.len() - start) as u32
        };
        let lens = texts.iter().map(len_of).collect();
        all.shrink_to_fit();
        (all, lens)
    }
}

/// Where the symbols lie in the body.
#[derive(Clone, Copy)]
pub(crate) struct Symbols(u64);

impl Symbols {
    pub(crate) fn resolve(table: u32, tables: &[Table]) -> Option<Self> {
        tables
            .get(table as usize)
            .filter(|own| own.bytes() == TABLE_BYTES as u128)
            .map(|own| Self(own.offset))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Decoder<'a>(&'a [u8; TABLE_BYTES]);

impl<'a> Decoder<'a> {
    #[inline]
    pub(crate) fn at(symbols: Symbols, reader: &Reader<'a>) -> Self {
        Self(reader.bytes(symbols.0..symbols.0 + TABLE_BYTES as u64).try_into().unwrap_or(&[0; TABLE_BYTES]))
    }

    /// Enough for what so many codes stand for, which is at most `most_text`.
    #[inline]
    pub(crate) fn room_for(codes: usize, most_text: usize) -> usize {
        most_text.min(codes * SYMBOL_BYTES) + SYMBOL_BYTES
    }

    /// Returns the length of the text, or `None` if the codes make no sense or the room is too small.
    #[inline]
    pub(crate) fn decode(self, codes: &[u8], room: &mut [u8]) -> Option<usize> {
        let (symbols, lens) = self.0.split_at(CODES * SYMBOL_BYTES);
        let (mut codes, mut len) = (codes.iter(), 0);
        while let Some(&code) = codes.next() {
            let (next, code) = (room.get_mut(len..len + SYMBOL_BYTES)?, usize::from(code));
            next.copy_from_slice(&symbols[code * SYMBOL_BYTES..][..SYMBOL_BYTES]);
            match usize::from(lens[code]) {
                own @ 1..=SYMBOL_BYTES => len += own,
                _ if code == usize::from(ESCAPE) => (next[0], len) = (*codes.next()?, len + 1),
                _ => return None,
            }
        }
        Some(len)
    }

    /// As [`Self::decode`], of UTF-8.
    #[inline]
    pub(crate) fn text<'b>(self, codes: &[u8], most_text: usize, buffer: &'b TextBuffer) -> Option<&'b str> {
        let room = buffer.room(Self::room_for(codes.len(), most_text));
        let len = self.decode(codes, room)?;
        str::from_utf8(&room[..len]).ok()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 32, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_texts_come_back_and_any_codes_stay_within_their_room(
            texts in prop::collection::vec("(ab\\x00|\\x00\\x00|éé|a|.){0,9}", 1..40),
            noise in prop::collection::vec(any::<u8>(), 0..9),
        ) {
            let sample = ["ab\0ab\0\0\0", "ééab\0"].map(str::as_bytes).repeat(50);
            let (encoder, buffer) = (Encoder::new(sample.into_iter()).unwrap(), TextBuffer::default());
            for text in &texts {
                let (codes, _) = encoder.encode(&[text.as_bytes()]);
                prop_assert_eq!(Decoder(&encoder.table).text(&codes, text.len(), &buffer), Some(text.as_str()));
            }
            prop_assert!(Decoder(&encoder.table).decode(&noise, &mut [0; 20]) <= Some(20));
        }
    }
}
