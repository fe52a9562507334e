//! Between a column of codes and an Arrow array, with no `Value` in between where that counts.

use std::{ops::Range, sync::Arc};

use arrow_array::{Array, ArrayRef, BinaryArray, Int64Array, StringArray, cast::AsArray, types::*};
use arrow_buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use arrow_schema::DataType;

use super::{
    dictionary::{Dictionary, Values},
    rank::UNKNOWN,
    texts::{Codec, Texts},
};
use crate::{
    base::{error::Result, work::simd::accelerated},
    format::{Field, Reader, symbols::Decoder},
    value::{TextBuffer, Type, Value, arrow, packing::Packing},
};

/// How many rows ahead a dictionary is prefetched.
const AHEAD: usize = 48;
/// A smaller dictionary stays in the cache by itself.
const FEWEST_PREFETCHED: u32 = 1 << 11;

/// `work` on each item, some time after `prepare` on it.
#[inline(always)]
fn pipelined<T, R>(
    items: &[T],
    is_worthwhile: bool,
    prepare: impl Fn(&T),
    mut work: impl FnMut(&T) -> R,
) -> Vec<R> {
    if !is_worthwhile {
        return items.iter().map(work).collect();
    }
    items.iter().take(AHEAD).for_each(&prepare);
    let each = |(at, item)| {
        items.get(at + AHEAD).into_iter().for_each(&prepare);
        work(item)
    };
    items.iter().enumerate().map(each).collect()
}

impl Dictionary {
    pub(super) fn array(&self, reader: &Reader<'_>, codes: &[u32]) -> Result<ArrayRef> {
        let first_code = u32::from(self.direction.nulls_first);
        let len = self.len;
        let fits_64_bits =
            |min: i128| i64::try_from(min).is_ok() && i64::try_from(min + i128::from(len)).is_ok();
        let ordinals: Vec<i64> = match &self.values {
            // No lookup and no branch, so these loops vectorize.
            &Values::Range { min } if fits_64_bits(min) && self.direction.descending => {
                let top = (min as i64 + i64::from(len)).wrapping_sub(1).wrapping_add(first_code.into());
                accelerated(|| codes.iter().map(|&code| top.wrapping_sub(code.into())).collect())
            }
            &Values::Range { min } if fits_64_bits(min) => {
                let bottom = (min as i64).wrapping_sub(first_code.into());
                accelerated(|| codes.iter().map(|&code| bottom.wrapping_add(code.into())).collect())
            }
            Values::Texts { texts, .. }
                if self.value_type == Type::Text || matches!(texts.codec, Codec::Bytes) =>
            {
                return self.strings(reader, texts, codes);
            }
            Values::Texts {
                texts: texts @ Texts { codec: Codec::Items(item_type, packing), .. }, ..
            } => {
                return self.lists(reader, texts, (item_type.get(), *packing), codes);
            }
            Values::Numbers { offsets, .. } if !matches!(self.value_type, Type::Decimal { .. }) => {
                self.looked_up(reader, offsets, codes, |code| self.ordinal(reader, code).unwrap_or(0) as i64)
            }
            _ => {
                let buffer = TextBuffer::default();
                let values = codes.iter().map(|&code| self.value_with(reader, code, Some(&buffer)));
                return arrow::array_of_values(self.value_type, values);
            }
        };
        Ok(arrow::array_of_ordinals(self.value_type, Int64Array::new(ordinals.into(), self.nulls(codes))))
    }

    fn nulls(&self, codes: &[u32]) -> Option<NullBuffer> {
        let place = |code: u32| code.wrapping_sub(self.direction.nulls_first.into());
        let has_nulls = accelerated(|| codes.iter().fold(0, |last, &code| place(code).max(last))) >= self.len;
        has_nulls.then(|| {
            NullBuffer::new(BooleanBuffer::collect_bool(codes.len(), |at| place(codes[at]) < self.len))
        })
    }

    #[inline(always)]
    fn looked_up<T>(
        &self,
        reader: &Reader<'_>,
        offsets: &Field,
        codes: &[u32],
        read: impl Fn(u32) -> T,
    ) -> Vec<T> {
        let prefetch =
            |&code: &u32| offsets.prefetch(reader, self.direction.entry(code, self.len).unwrap_or(0).into());
        pipelined(codes, self.len >= FEWEST_PREFETCHED, prefetch, |&code| read(code))
    }

    /// Where the entry of each code lies, and the bytes of all.
    fn spans(&self, reader: &Reader<'_>, texts: &Texts, codes: &[u32]) -> (Vec<Range<u64>>, u64) {
        let span =
            |code| self.direction.entry(code, self.len).map_or(0..0, |entry| texts.span(reader, entry));
        let spans = self.looked_up(reader, &texts.offsets, codes, span);
        let total = spans.iter().fold(0u64, |total, span| total.saturating_add(span.end - span.start));
        (spans, total)
    }

    /// Gives the bytes of each span to `append`, which returns where they have ended. Those ends follow a 0.
    #[inline(always)]
    fn offsets(
        &self,
        reader: &Reader<'_>,
        spans: &[Range<u64>],
        mut append: impl FnMut(&[u8]) -> usize,
    ) -> Vec<i32> {
        let prefetch =
            |span: &Range<u64>| [span.start, span.end].into_iter().for_each(|byte| reader.prefetch(byte));
        let mut ends = pipelined(spans, self.len >= FEWEST_PREFETCHED, prefetch, |span| {
            append(reader.bytes(span.clone())) as i32
        });
        ends.insert(0, 0);
        ends
    }

    /// All places are found first, and then all bytes are copied, and only then checked to be UTF-8.
    fn strings(&self, reader: &Reader<'_>, texts: &Texts, codes: &[u32]) -> Result<ArrayRef> {
        let (spans, total) = self.spans(reader, texts, codes);
        let (total, mut all) = (i32::try_from(total).map_err(|_| arrow::too_long())? as usize, Vec::new());
        let offsets = if let Codec::Symbols(symbols) = texts.codec {
            all = vec![0; Decoder::room_for(total, texts.longest.saturating_mul(codes.len()))];
            let (decoder, mut len) = (Decoder::at(symbols, reader), 0);
            let offsets = self.offsets(reader, &spans, |own| {
                len += decoder.decode(own, &mut all[len..]).unwrap_or_else(|| reader.broken());
                len
            });
            all.truncate(i32::try_from(len).map_err(|_| arrow::too_long())? as usize);
            all.shrink_to_fit();
            offsets
        } else {
            all.reserve_exact(total);
            self.offsets(reader, &spans, |own| {
                all.extend_from_slice(own);
                all.len()
            })
        };
        let (offsets, nulls) = (OffsetBuffer::new(offsets.into()), self.nulls(codes));
        if self.value_type == Type::Binary {
            return Ok(Arc::new(BinaryArray::new(offsets, all.into(), nulls)));
        }
        let array = StringArray::try_new(offsets, all.into(), nulls);
        Ok(Arc::new(array.unwrap_or_else(|_| StringArray::new_null(codes.len() + reader.broken::<usize>()))))
    }

    fn lists(
        &self,
        reader: &Reader<'_>,
        texts: &Texts,
        (item_type, packing): (Type, Packing),
        codes: &[u32],
    ) -> Result<ArrayRef> {
        let (spans, total) = self.spans(reader, texts, codes);
        let items = i32::try_from(total / u64::from(packing.width())).map_err(|_| arrow::too_long())?;
        let mut words = Vec::with_capacity(items as usize);
        let offsets = self.offsets(reader, &spans, |own| {
            accelerated(
                #[inline(always)]
                || packing.read(own, &mut words),
            );
            words.len()
        });
        Ok(arrow::lists_of_words(item_type, words, offsets, self.nulls(codes)))
    }

    /// The code of each value, or [`UNKNOWN`] for one that it lacks. `None` for what is left to the general way.
    pub(super) fn codes_of(&self, reader: &Reader<'_>, array: &dyn Array) -> Option<Vec<u32>> {
        let code = |value: Value<'_>| self.code(reader, &value).unwrap_or(UNKNOWN);
        let mut codes: Vec<u32> = match (array.data_type(), self.value_type) {
            _ if self.is_rider => return None,
            (DataType::Int64, Type::Integer) => {
                self.codes_of_integers(reader, array.as_primitive::<Int64Type>().values())
            }
            (DataType::Int32, Type::Integer) => {
                self.codes_of_integers(reader, array.as_primitive::<Int32Type>().values())
            }
            (DataType::Date32, Type::Date) => array
                .as_primitive::<Date32Type>()
                .values()
                .iter()
                .map(|&days| code(Value::Date(days)))
                .collect(),
            (DataType::Utf8, Type::Text) => {
                array.as_string::<i32>().iter().map(|text| code(text.unwrap_or_default().into())).collect()
            }
            _ => return None,
        };
        if let Some(nulls) = array.nulls() {
            codes
                .iter_mut()
                .zip(nulls)
                .filter(|&(_, is_valid)| !is_valid)
                .for_each(|(own, _)| *own = self.direction.null_code(self.len));
        }
        Some(codes)
    }

    fn codes_of_integers<T: Copy + Into<i64>>(&self, reader: &Reader<'_>, integers: &[T]) -> Vec<u32> {
        let Values::Range { min } = self.values else {
            return integers
                .iter()
                .map(|&integer| self.code(reader, &Value::Integer(integer.into())).unwrap_or(UNKNOWN))
                .collect();
        };
        // With no branch on the direction, so that the loop vectorizes.
        let (len, sign) = (self.len, if self.direction.descending { u32::MAX } else { 0 });
        let first = self.direction.code(0, len.max(1));
        let code = |&integer: &T| {
            let entry = integer.into().wrapping_sub(min as i64) as u64;
            let code = first.wrapping_add((entry as u32 ^ sign).wrapping_sub(sign));
            if entry < len.into() { code } else { UNKNOWN }
        };
        accelerated(|| integers.iter().map(code).collect())
    }
}
