//! The text of an entry, whatever its codec.

use super::File;
use crate::specification::manifest::{Codec, Input};

impl File {
    /// The items of a list are taken to be integers.
    pub(super) fn text(&self, variable: usize, entry: usize) -> String {
        let (coding, variable) =
            (self.codings.iter().find(|own| own.variable == variable), &self.variables[variable]);
        let (slope, bias) = coding.map_or((0, 0), |own| (own.slope, own.bias));
        let [start, end] =
            [entry, entry + 1].map(|e| self.item(variable.offsets, e) as usize + ((e * slope) >> 16) - bias);
        let table = |number: usize| &self.body[self.tables[number].0..];
        let bytes = &table(variable.bytes)[start..end];
        match coding.map(|own| &own.codec) {
            None => String::from_utf8(bytes.to_vec()).unwrap(),
            Some(&Codec::Symbols(symbols)) => {
                let (symbols, mut codes, mut text) = (table(symbols), bytes.iter(), Vec::<u8>::new());
                while let Some(&code) = codes.next() {
                    match usize::from(code) {
                        255 => text.extend(codes.next()),
                        c => text.extend(&symbols[8 * c..][..symbols[2048 + c].into()]),
                    }
                }
                String::from_utf8(text).unwrap()
            }
            Some(Codec::Bytes) => bytes.iter().map(|&byte| char::from(byte)).collect(),
            Some(&Codec::Items(width)) => {
                let unused = 128 - 8 * width;
                let item = |bytes| ((Input(bytes).number(width) << unused) as i128 >> unused).to_string();
                format!("[{}]", Vec::from_iter(bytes.chunks(width).map(item)).join(", "))
            }
        }
    }
}
