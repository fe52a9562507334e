//! The entries of a variable whose values are kept as text, in whichever way the file has them.

use std::ops::Range;

use smallvec::SmallVec;

use super::decoded::Decoded;
use crate::{
    format::{
        Field, Reader,
        coding::Trend,
        symbols::{Decoder, Symbols},
    },
    value::{Binary, ItemType, List, TextBuffer, Type, Value, packing::Packing},
};

pub(super) struct Texts {
    pub value_type: Type,
    pub len: u32,
    pub offsets: Field,
    pub trend: Trend,
    pub bytes: Range<u64>,
    pub longest: usize,
    pub codec: Codec,
    pub decoded: Decoded,
}

#[derive(Clone, Copy)]
pub(super) enum Codec {
    Plain,
    Symbols(Symbols),
    Bytes,
    Items(ItemType, Packing),
}

impl Texts {
    /// Where an entry lies in the body.
    #[inline(always)]
    pub(super) fn span(&self, reader: &Reader<'_>, entry: u32) -> Range<u64> {
        let offset = |entry: u64| self.offsets.get(reader, entry).wrapping_add(self.trend.at(entry));
        let (start, end) = (offset(entry.into()), offset(u64::from(entry) + 1));
        if start <= end && end <= self.bytes.end - self.bytes.start {
            self.bytes.start + start..self.bytes.start + end
        } else {
            reader.broken()
        }
    }

    /// Without a buffer, a compressed text is decoded into the cache.
    #[inline]
    pub(super) fn value<'a>(
        &'a self,
        reader: &Reader<'a>,
        entry: u32,
        buffer: Option<&'a TextBuffer>,
    ) -> Value<'a> {
        let stored = || reader.bytes(self.span(reader, entry));
        let text = match (self.codec, buffer) {
            (Codec::Plain, _) => str::from_utf8(stored()).ok(),
            (Codec::Symbols(symbols), Some(buffer)) => {
                Decoder::at(symbols, reader).text(stored(), self.longest, buffer)
            }
            (Codec::Symbols(_), None) => self.cached(reader, entry),
            (Codec::Bytes, _) => return Value::Binary(Binary::new(stored())),
            (Codec::Items(item_type, packing), _) => {
                return Value::List(List::packed(stored(), item_type, packing));
            }
        };
        self.value_type.value_kept_as(text.unwrap_or_else(|| reader.broken()))
    }

    /// The text that an entry is kept as, by which it sorts.
    #[inline]
    pub(super) fn kept<'a>(&'a self, reader: &Reader<'a>, entry: u32) -> &'a [u8] {
        match self.codec {
            Codec::Plain => reader.bytes(self.span(reader, entry)),
            _ => self.cached(reader, entry).unwrap_or_else(|| reader.broken()).as_bytes(),
        }
    }

    fn cached(&self, reader: &Reader<'_>, entry: u32) -> Option<&str> {
        let buffer = TextBuffer::default();
        self.decoded.get(entry, self.len, |entry, text| {
            text.push_str(&self.value(reader, entry, Some(&buffer)).kept()?);
            reader.finish(()).ok()
        })
    }

    #[inline]
    pub(super) fn is_kept_as(&self, reader: &Reader<'_>, entry: u32, text: &str) -> bool {
        match self.codec {
            Codec::Plain => self.kept(reader, entry) == text.as_bytes(),
            Codec::Symbols(symbols) => {
                let codes = reader.bytes(self.span(reader, entry));
                let mut room =
                    SmallVec::<[u8; 128]>::from_elem(0, Decoder::room_for(codes.len(), text.len()));
                Decoder::at(symbols, reader)
                    .decode(codes, &mut room)
                    .is_some_and(|len| room[..len] == *text.as_bytes())
            }
            Codec::Bytes | Codec::Items(..) => {
                self.value(reader, entry, None).kept().is_some_and(|own| own == text)
            }
        }
    }
}
