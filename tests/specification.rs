//! A reader written from `format/README.md` alone, with no code of the crate, to show that page complete.

use std::fs;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::frozen::{expected_lines, frozen_path};

struct Input<'a>(&'a [u8]);

impl Input<'_> {
    fn number(&mut self, bytes: usize) -> u128 {
        self.0.split_off(..bytes).unwrap().iter().rfold(0, |number, &byte| number << 8 | u128::from(byte))
    }

    fn size(&mut self, bytes: usize) -> usize {
        self.number(bytes) as usize
    }

    fn flag(&mut self) -> bool {
        self.number(1) == 1
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.number(8)).map(|_| item(self)).collect()
    }

    fn maybe<T>(&mut self, item: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.flag().then(|| item(self))
    }

    fn string(&mut self) -> String {
        String::from_utf8(self.list(|input| input.number(1) as u8)).unwrap()
    }

    fn field(&mut self) -> Field {
        match self.number(4) {
            0 => Field::Linear(self.number(16)),
            _ => Field::Packed { table: self.size(4), offset: self.size(4), width: self.size(1) },
        }
    }

    fn slots(&mut self) -> Option<usize> {
        self.maybe(|input| input.size(4))
    }

    fn value_type(&mut self) -> Type {
        match self.number(4) {
            0 => Type::Boolean,
            1 => Type::Decimal(0),
            2 => Type::Decimal(self.size(1)),
            3 => Type::Float,
            4 => Type::Text,
            5 => Type::Date,
            _ => Type::Timestamp(self.size(1), self.flag()),
        }
    }

    fn sum(&mut self) -> Sum {
        (self.number(16) as i128, self.list(|input| (input.size(4), input.number(16) as i128, input.size(4))))
    }

    fn skip_provenance(&mut self) {
        let _ = (
            self.string(),
            self.number(8),
            self.string(),
            self.string(),
            self.list(Self::string),
            self.list(Self::string),
            self.number(16),
        );
        let stamp = |input: &mut Self| {
            (input.string(), input.number(8), input.number(16), input.maybe(|input| input.number(8)))
        };
        self.list(|input| (input.string(), input.maybe(Self::string), input.list(stamp)));
    }

    fn variable(&mut self) -> Variable {
        let (_, value_type, descending, nulls_first, len) =
            (self.string(), self.value_type(), self.flag(), self.flag(), self.size(4));
        let (min, offsets, bytes, slots) = match self.number(4) {
            0 => (self.number(16), Field::Linear(1), 0, None),
            1 => (self.number(16), self.field(), 0, self.slots()),
            _ => (0, self.field(), (self.size(4), self.size(4)).0, self.slots()),
        };
        Variable { value_type, descending, nulls_first, len, min: min as i128, offsets, bytes, slots }
    }

    fn layer(&mut self) -> Layer {
        let (parent, _key, _rows, _buckets) =
            (self.maybe(|input| input.size(4)), self.list(|input| input.size(4)), self.size(4), self.size(4));
        let (pointers, bucket_rows, bucket_starts, codes, starts) =
            (self.field(), self.field(), self.field(), self.list(Self::field), self.field());
        Layer {
            parent,
            pointers,
            bucket_rows,
            bucket_starts,
            codes,
            starts,
            guide: self.maybe(|input| (input.size(1), input.field())),
            slots: self.slots(),
        }
    }
}

#[derive(Clone, Copy)]
enum Field {
    Linear(u128),
    Packed { table: usize, offset: usize, width: usize },
}

#[derive(Clone, Copy, PartialEq)]
enum Type {
    Boolean,
    Decimal(usize),
    Float,
    Text,
    Date,
    Timestamp(usize, bool),
}

/// The constant, and each term's variable, multiplier and subtotal.
type Sum = (i128, Vec<(usize, i128, usize)>);

struct Variable {
    value_type: Type,
    descending: bool,
    nulls_first: bool,
    len: usize,
    min: i128,
    offsets: Field,
    bytes: usize,
    slots: Option<usize>,
}

struct Layer {
    parent: Option<usize>,
    pointers: Field,
    bucket_rows: Field,
    bucket_starts: Field,
    codes: Vec<Field>,
    starts: Field,
    guide: Option<(usize, Field)>,
    slots: Option<usize>,
}

struct File {
    name: String,
    body: Vec<u8>,
    count: u128,
    /// Offset, records and bits a record.
    tables: Vec<(usize, usize, usize)>,
    variables: Vec<Variable>,
    layers: Vec<Layer>,
    /// Each is a variable or a sum.
    columns: Vec<(Type, Result<usize, Sum>)>,
}

fn hash(words: impl IntoIterator<Item = u64>) -> u64 {
    let fold = |x: u64| {
        let product = u128::from(x ^ 0x243f6a8885a308d3) * 0x9e3779b97f4a7c15;
        (product >> 64) as u64 ^ product as u64
    };
    fold(words.into_iter().fold(0, |h, word| fold(h ^ word)))
}

fn float(ordinal: i128) -> f64 {
    f64::from_bits(ordinal.unsigned_abs() as u64).copysign(ordinal as f64)
}

fn print(value_type: Type, ordinal: i128) -> String {
    let at = |nanoseconds: i128| {
        jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0) + jiff::SignedDuration::from_nanos_i128(nanoseconds)
    };
    match value_type {
        Type::Boolean => (ordinal == 1).to_string(),
        Type::Decimal(scale) => {
            let digits = format!("{:01$}", ordinal.abs(), scale + 1);
            let (whole, fraction) = digits.split_at(digits.len() - scale);
            format!(
                "{}{whole}{}{fraction}",
                if ordinal < 0 { "-" } else { "" },
                if scale > 0 { "." } else { "" }
            )
        }
        Type::Float => format!("{:?}", float(ordinal)),
        Type::Date => at(ordinal * 86_400_000_000_000).date().to_string(),
        Type::Timestamp(places, utc) => {
            at(ordinal * 10i128.pow(9 - places as u32)).to_string().replace('T', " ")
                + if utc { "Z" } else { "" }
        }
        Type::Text => unreachable!("text has no ordinals"),
    }
}

impl File {
    fn open(file: &[u8]) -> Self {
        let word = |at: usize| Input(&file[at..]).number(8) as u64;
        assert_eq!((&file[..8], word(8), word(248)), (&b"JOINDEX\0"[..], 1, xxh3_64(&file[..248])));
        let (body, rest) = file[4096..].split_at(4096 * word(16) as usize);
        let (checksums, manifest) = rest.split_at(8 * word(16) as usize);
        assert_eq!((manifest.len() as u64, xxh3_64(manifest)), (word(24), word(32)));
        for (i, checksum) in checksums.chunks(8).enumerate() {
            assert_eq!(
                checksum,
                xxh3_64_with_seed(&body[4096 * i..body.len().min(4096 * (i + 1) + 32)], i as u64)
                    .to_le_bytes()
            );
        }
        let input = &mut Input(manifest);
        assert_eq!(input.number(8), xxh3_64(checksums).into());
        let (name, _generation, (), count, _has_duplicates) =
            (input.string(), input.number(8), input.skip_provenance(), input.number(16), input.flag());
        let (tables, variables, layers) = (
            input.list(|input| (input.size(8), input.size(8), input.size(4))),
            input.list(Input::variable),
            input.list(Input::layer),
        );
        let columns = input.list(|input| {
            let (_name, value_type, _role) = (input.string(), input.value_type(), input.number(4));
            (value_type, if input.number(4) == 0 { Ok(input.size(4)) } else { Err(input.sum()) })
        });
        let _keys = input.list(|input| input.number(6));
        let _derivations = input.list(|input| match (input.number(4), input.number(4)) {
            (0, _) => drop(input.sum()),
            _ => drop((
                input.list(|input| input.number(4)),
                input.number(4),
                input.list(Input::field),
                input.field(),
                input.slots(),
            )),
        });
        assert!(input.0.is_empty());
        Self { name, body: body.to_vec(), count, tables, variables, layers, columns }
    }

    fn item(&self, field: Field, i: usize) -> u128 {
        match field {
            Field::Linear(stride) => i as u128 * stride,
            Field::Packed { table, offset, width } => {
                let first = self.tables[table].0 * 8 + i * self.tables[table].2 + offset;
                (first..first + width)
                    .rfold(0, |number, bit| number << 1 | u128::from(self.body[bit / 8] >> (bit % 8) & 1))
            }
        }
    }

    /// Whether searching the hash table for a row of a bucket would come upon it.
    fn is_found(&self, slots: Option<usize>, (first, size): (usize, usize), hash: u64, row: usize) -> bool {
        let Some(table) = slots.filter(|_| size > 8) else { return size <= 8 };
        let (groups, width) = (self.tables[table].1, self.tables[table].2 / 8 - 8);
        let mut group = (first + (((hash >> 32) as usize * size) >> 32)) / 6;
        loop {
            let tag =
                |slot: usize| self.item(Field::Packed { table, offset: 8 * slot, width: 8 }, group) as u64;
            let number = |slot: usize| {
                self.item(Field::Packed { table, offset: 64 + width * slot, width }, group) as usize
            };
            let is_here = (0..8).any(|slot| tag(slot) == (hash % 256).max(1) && first + number(slot) == row);
            if is_here || (0..8).any(|slot| tag(slot) == 0) {
                return is_here;
            }
            group = (group + 1) % groups;
        }
    }

    /// The code of every variable in the answer at `k`.
    fn codes(&self, mut k: u128) -> Vec<usize> {
        let (mut answers, mut picked, mut all) = (self.count, Vec::new(), Vec::new());
        for layer in &self.layers {
            let bucket = layer.parent.map_or(0, |parent| self.item(layer.pointers, picked[parent]) as usize);
            let (base, start) = (self.item(layer.bucket_starts, bucket), |row| self.item(layer.starts, row));
            let factor = answers / (self.item(layer.bucket_starts, bucket + 1) - base);
            let (target, [first, end]) = (
                base + k / factor,
                [bucket, bucket + 1].map(|bucket| self.item(layer.bucket_rows, bucket) as usize),
            );
            let [low, high] = layer.guide.map_or([first, end - 1], |(shift, cells)| {
                [0, 1].map(|next| self.item(cells, (target >> shift) as usize + next) as usize)
            });
            let row = (low..=high).find(|&row| (start(row)..start(row + 1)).contains(&target)).unwrap();
            (k, answers) = (k - (start(row) - base) * factor, (start(row + 1) - start(row)) * factor);
            let codes: Vec<usize> = layer.codes.iter().map(|&field| self.item(field, row) as usize).collect();
            assert!(self.is_found(
                layer.slots,
                (first, end - first),
                hash(codes.iter().map(|&code| code as u64)),
                row
            ));
            picked.push(row);
            all.extend(codes);
        }
        all
    }

    /// An ordinal or a text; `None` for NULL.
    fn value(&self, variable: usize, codes: &[usize]) -> Option<Result<i128, String>> {
        let (code, variable) = (codes[variable], &self.variables[variable]);
        let p = code.checked_sub(variable.nulls_first.into()).filter(|&p| p < variable.len)?;
        let entry = if variable.descending { variable.len - 1 - p } else { p };
        let offset = self.item(variable.offsets, entry);
        let (value, hash) = if variable.value_type == Type::Text {
            let bytes = &self.body[self.tables[variable.bytes].0..]
                [offset as usize..self.item(variable.offsets, entry + 1) as usize];
            (Err(String::from_utf8(bytes.to_vec()).unwrap()), xxh3_64(bytes))
        } else {
            (Ok(variable.min.wrapping_add_unsigned(offset)), hash([offset as u64, (offset >> 64) as u64]))
        };
        assert!(variable.slots.is_none() || self.is_found(variable.slots, (0, variable.len), hash, entry));
        Some(value)
    }

    fn cell(&self, (value_type, content): &(Type, Result<usize, Sum>), codes: &[usize]) -> Option<String> {
        let printed = |variable: usize| {
            Some(
                self.value(variable, codes)?
                    .map_or_else(|text| text, |ordinal| print(self.variables[variable].value_type, ordinal)),
            )
        };
        Some(match (content, value_type) {
            (&Ok(variable), _) if self.variables[variable].value_type == *value_type => printed(variable)?,
            // The frozen store narrows one column, from a decimal to an integer.
            (&Ok(variable), _) => printed(variable)?.split('.').next()?.to_owned(),
            (Err((constant, terms)), Type::Float) => {
                let term = |&(variable, multiplier, _): &(usize, i128, usize)| {
                    Some(printed(variable)?.parse::<f64>().unwrap() * float(multiplier))
                };
                let subtotals = terms
                    .chunk_by(|a, b| a.2 == b.2)
                    .map(|terms| terms.iter().try_fold(0.0, |sum, each| Some(sum + term(each)?)));
                format!("{:?}", subtotals.sum::<Option<f64>>()? + float(*constant))
            }
            (Err((constant, terms)), _) => {
                let terms = terms.iter().map(|&(variable, multiplier, _)| {
                    Some(self.value(variable, codes)?.unwrap() * multiplier)
                });
                print(*value_type, constant + terms.sum::<Option<i128>>()?)
            }
        })
    }
}

#[test]
fn the_specification_is_enough_to_read_the_frozen_store() {
    let paths = fs::read_dir(frozen_path("store")).unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<File> = paths
        .filter(|path| path.extension().is_some_and(|extension| extension == "joindex"))
        .map(|path| File::open(&fs::read(path).unwrap()))
        .collect();
    assert_eq!(files.len(), crate::frozen::NAMES.len());
    for file in files {
        let (count, expected) = expected_lines(&file.name);
        assert_eq!(file.count, count);
        for (position, line) in expected {
            let codes = file.codes(position);
            let cells: Vec<String> = file
                .columns
                .iter()
                .map(|column| file.cell(column, &codes).unwrap_or("\\N".to_owned()))
                .collect();
            assert_eq!(cells.join(","), line, "{} at {position}", file.name);
        }
    }
}
