//! Packing many texts in less space: bytes and lists of numbers as those, and the text of a rider compressed.

use rayon::prelude::*;

use crate::{
    execute::relation::Texts,
    format::{
        Body, Numbers,
        coding::{Codec, Coding, LONGEST_CODED, Trend, ends_of},
        hashing,
        manifest::Values,
        symbols::{self, Encoder},
    },
    table::chunk::Strings,
    value::{
        Type, Value,
        packing::{Packing, word_of},
    },
};

/// So many entries are encoded and then written, which lets the next ones reuse their memory.
const ENTRIES_A_ROUND: usize = 1 << 18;

/// The bytes of some entries, and how many each has.
type Piece = (Vec<u8>, Vec<u32>);

/// Entries whose bytes are in the body, and whose offsets are not yet.
pub(super) struct Encoded {
    codec: Codec,
    bytes: u32,
    /// A list for each piece.
    lens: Vec<Vec<u32>>,
    longest: u32,
    text_bytes: u64,
}

impl Encoded {
    pub(super) fn pack(
        self,
        body: &mut Body<'_>,
        hashed: Option<hashing::Groups>,
    ) -> (Values, Option<Coding>) {
        let mut offsets = Vec::with_capacity(self.lens.iter().map(Vec::len).sum::<usize>() + 1);
        offsets.push(0);
        ends_of(self.lens.into_iter().flatten()).for_each(|end| offsets.push(end));
        let trend = Trend::take_out_of(&mut offsets);
        let values = Values::Texts {
            offsets: body.list(Numbers::U64(&offsets)),
            bytes: self.bytes,
            longest: self.longest,
            slots: body.slots(hashed),
        };
        (values, Some(Coding { codec: self.codec, trend, text_bytes: self.text_bytes }))
    }
}

pub(super) struct Entries<'a> {
    pub value_type: Type,
    pub lists: &'a [Strings],
    /// For each entry, its text among all of the lists.
    pub ids: &'a [u32],
    /// Any other text is searched, which would have to decode it.
    pub is_of_a_rider: bool,
}

impl Entries<'_> {
    /// `None` if they are to be packed as they are.
    pub(super) fn encode(&self, body: &mut Body<'_>) -> Option<Encoded> {
        let are_many = self.lists.iter().map(|list| list.text.len()).sum::<usize>() >= symbols::FEWEST_BYTES;
        if !body.is_lasting || !are_many {
            return None;
        }
        let longest = self.lists.par_iter().filter_map(|list| list.iter().map(str::len).max()).max()?;
        let (longest, texts) =
            (u32::try_from(longest).ok().filter(|&own| own <= LONGEST_CODED)?, Texts::new(self.lists));
        let mut lens = Vec::new();
        let mut write = |body: &mut Body<'_>, rounds: &mut (dyn Iterator<Item = Vec<Piece>> + Send)| {
            body.bytes_in_rounds(rounds.map(|pieces| {
                let (bytes, own): (Vec<_>, Vec<_>) = pieces.into_iter().unzip();
                lens.extend(own);
                bytes
            }))
        };
        let rounds = self.ids.chunks(ENTRIES_A_ROUND);
        let (codec, bytes) = if self.value_type == Type::Binary {
            (Codec::Bytes, write(body, &mut rounds.map(|ids| texts.in_tasks(ids, as_bytes))))
        } else if let Some((codec, pieces)) = self.as_items(&texts) {
            (codec, write(body, &mut std::iter::once(pieces)))
        } else {
            let encoder = self.encoder(&texts)?;
            let codec = Codec::Symbols { table: body.bytes(encoder.table()) };
            (codec, write(body, &mut rounds.map(|ids| texts.in_tasks(ids, |some| encoder.encode(some)))))
        };
        Some(Encoded { codec, bytes, lens, longest, text_bytes: self.text_bytes() })
    }

    /// Entries that share a text are taken to be as long as the others.
    fn text_bytes(&self) -> u64 {
        let [bytes, texts] = self
            .lists
            .iter()
            .fold([0; 2], |[bytes, texts], own| [bytes + own.text.len(), texts + own.ends.len()]);
        (bytes as u128 * self.ids.len() as u128 / texts as u128) as u64
    }

    fn encoder(&self, texts: &Texts<'_>) -> Option<Encoder> {
        if !self.is_of_a_rider {
            return None;
        }
        let sample = self.ids.iter().step_by(self.ids.len() / symbols::SAMPLE_TEXTS + 1);
        Encoder::new(sample.map(|&id| texts.get(id)))
    }

    /// `None` unless they are lists, and each item is a number of 64 bits. The widest decides for all, so there are no rounds.
    fn as_items(&self, texts: &Texts<'_>) -> Option<(Codec, Vec<Piece>)> {
        let Type::List(item_type) = self.value_type else { return None };
        let item_type = item_type.get();
        Packing::new(item_type, 8)?;
        let tasks = texts.in_tasks(self.ids, |some| {
            let (mut words, mut lens) = (Vec::new(), Vec::new());
            for text in some {
                let start = words.len();
                if let Value::List(list) = self.value_type.value_kept_as(str::from_utf8(text).ok()?) {
                    list.items()
                        .try_for_each(|item| word_of(item.value(), item_type).map(|word| words.push(word)))?;
                }
                lens.push((words.len() - start) as u32);
            }
            let packing = Packing::narrowest(item_type, &words)?;
            Some((packing, packed(&words, packing), lens))
        });
        let tasks = tasks.into_iter().collect::<Option<Vec<_>>>()?;
        let widest = tasks.iter().map(|&(packing, ..)| packing).max_by_key(|own| own.width())?;
        let piece = |(packing, mut bytes, mut lens): (Packing, Vec<u8>, Vec<u32>)| {
            if packing != widest {
                let mut words = Vec::new();
                packing.read(&bytes, &mut words);
                bytes = packed(&words, widest);
            }
            lens.iter_mut().for_each(|len| *len *= u32::from(widest.width()));
            (bytes, lens)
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
    let len_of = |text: &&[u8]| {
        let start = bytes.len();
        if let Ok(Value::Binary(own)) = str::from_utf8(text).map(|text| Type::Binary.value_kept_as(text)) {
            bytes.extend_from_slice(&own.bytes());
        }
        (bytes.len() - start) as u32
    };
    let lens = texts.iter().map(len_of).collect();
    bytes.shrink_to_fit();
    (bytes, lens)
}
