//! Packing many texts in less space: bytes and lists of numbers as those, and the text of a rider compressed.

use crate::{
    execute::relation::Texts,
    format::{
        Body, Numbers,
        coding::{Codec, Coding, LONGEST_CODED, Trend},
        manifest::Values,
        symbols::{self, Encoder},
    },
    table::chunk::Strings,
    value::{
        Type, Value,
        packing::{Packing, word_of},
    },
};

/// The bytes of some entries, and where each ends in them.
type Piece = (Vec<u8>, Vec<u64>);

pub(super) struct Entries<'a> {
    pub value_type: Type,
    pub lists: &'a [Strings],
    /// For each entry, its text among all of the lists.
    pub ids: &'a [u32],
    /// Any other text is searched, which would have to decode it.
    pub is_of_a_rider: bool,
}

impl Entries<'_> {
    /// `None` if they are to be packed as they are. The values lack their slots.
    pub(super) fn pack(&self, body: &mut Body<'_>) -> Option<(Values, Coding)> {
        let are_many = self.lists.iter().map(|list| list.text.len()).sum::<usize>() >= symbols::FEWEST_BYTES;
        if !body.is_lasting || !are_many {
            return None;
        }
        let longest = self.lists.iter().flat_map(Strings::iter).map(str::len).max()?;
        let (longest, texts) =
            (u32::try_from(longest).ok().filter(|&own| own <= LONGEST_CODED)?, Texts::new(self.lists));
        let as_values = match self.value_type {
            Type::Binary => Some((Codec::Bytes, texts.in_tasks(self.ids, as_bytes))),
            Type::List(item_type) => self.as_items(&texts, item_type.get()),
            _ => None,
        };
        let (codec, pieces) = as_values.or_else(|| self.compressed(&texts, body))?;
        let (mut offsets, mut start) = (Vec::with_capacity(self.ids.len() + 1), 0);
        offsets.push(0);
        let bytes = Vec::from_iter(pieces.into_iter().map(|(bytes, ends)| {
            offsets.extend(ends.into_iter().map(|end| start + end));
            start += bytes.len() as u64;
            bytes
        }));
        let (trend, lens) = (Trend::take_out_of(&mut offsets), Vec::from_iter(bytes.iter().map(Vec::len)));
        let offsets = body.list(Numbers::U64(&offsets));
        let bytes = body.bytes_from(&lens, |piece, room| room.copy_from_slice(&bytes[piece]));
        Some((
            Values::Texts { offsets, bytes, longest, slots: None },
            Coding { codec, trend, text_bytes: self.text_bytes() },
        ))
    }

    /// Entries that share a text are taken to be as long as the others.
    fn text_bytes(&self) -> u64 {
        let [bytes, texts] = self
            .lists
            .iter()
            .fold([0; 2], |[bytes, texts], own| [bytes + own.text.len(), texts + own.ends.len()]);
        (bytes as u128 * self.ids.len() as u128 / texts as u128) as u64
    }

    fn compressed(&self, texts: &Texts<'_>, body: &mut Body<'_>) -> Option<(Codec, Vec<Piece>)> {
        if !self.is_of_a_rider {
            return None;
        }
        let sample = self.ids.iter().step_by(self.ids.len() / symbols::SAMPLE_TEXTS + 1);
        let encoder = Encoder::new(sample.map(|&id| texts.get(id)))?;
        Some((
            Codec::Symbols { table: body.bytes(encoder.table()) },
            texts.in_tasks(self.ids, |some| encoder.encode(some)),
        ))
    }

    /// `None` if an item is NULL, or is no number of 64 bits.
    fn as_items(&self, texts: &Texts<'_>, item_type: Type) -> Option<(Codec, Vec<Piece>)> {
        Packing::new(item_type, 8)?;
        let tasks = texts.in_tasks(self.ids, |some| {
            let (mut words, mut ends) = (Vec::new(), Vec::new());
            for text in some {
                if let Value::List(list) = self.value_type.value_kept_as(str::from_utf8(text).ok()?) {
                    list.items()
                        .try_for_each(|item| word_of(item.value(), item_type).map(|word| words.push(word)))?;
                }
                ends.push(words.len() as u64);
            }
            let packing = Packing::narrowest(item_type, &words)?;
            Some((packing, packed(&words, packing), ends))
        });
        let tasks = tasks.into_iter().collect::<Option<Vec<_>>>()?;
        let widest = tasks.iter().map(|&(packing, ..)| packing).max_by_key(|own| own.width())?;
        let piece = |(packing, mut bytes, mut ends): (Packing, Vec<u8>, Vec<u64>)| {
            if packing != widest {
                let mut words = Vec::new();
                packing.read(&bytes, &mut words);
                bytes = packed(&words, widest);
            }
            ends.iter_mut().for_each(|end| *end *= u64::from(widest.width()));
            (bytes, ends)
        };
        Some((Codec::Items { width: widest.width() }, tasks.into_iter().map(piece).collect()))
    }
}

fn packed(words: &[i64], packing: Packing) -> Vec<u8> {
    let mut bytes = vec![0; words.len() * usize::from(packing.width())];
    words
        .iter()
        .zip(bytes.chunks_exact_mut(packing.width().into()))
        .for_each(|(&word, room)| packing.write(word, room));
    bytes
}

fn as_bytes(texts: &[&[u8]]) -> Piece {
    let mut bytes = Vec::new();
    let end_of = |text: &&[u8]| {
        if let Ok(Value::Binary(own)) = str::from_utf8(text).map(|text| Type::Binary.value_kept_as(text)) {
            bytes.extend_from_slice(&own.bytes());
        }
        bytes.len() as u64
    };
    let ends = texts.iter().map(end_of).collect();
    bytes.shrink_to_fit();
    (bytes, ends)
}
