//! A whole file, and its answers.

mod texts;
mod weights;

use std::collections::BTreeMap;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::manifest::{
    Coding, Content, Field, Input, KeyLookup, Layer, Node, Part, Type, Variable, Way, Weights, Window,
};

pub struct File {
    pub name: String,
    body: Vec<u8>,
    pub count: u128,
    /// Offset, records and bits a record.
    tables: Vec<(usize, usize, usize)>,
    variables: Vec<Variable>,
    layers: Vec<Layer>,
    columns: Vec<(Type, Content)>,
    pub features: String,
    /// Its offset and count.
    page: Option<(u128, u128)>,
    /// With their directory.
    parts: Option<(Field, Vec<Part>)>,
    shards: Vec<File>,
    key: Option<Way>,
    riders: Vec<usize>,
    /// The variable of each key.
    keys: Vec<usize>,
    windows: Vec<Window>,
    weights: Option<Weights>,
    codings: Vec<Coding>,
}

/// What the loop for a position has picked in each layer.
struct Descent {
    rows: Vec<usize>,
    codes: Vec<Vec<usize>>,
    copies: u128,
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
        Type::Clock(places) => at(ordinal * 10i128.pow(9 - places as u32)).time().to_string(),
        Type::Text | Type::Binary => unreachable!("text has no ordinals"),
    }
}

impl File {
    pub fn open(file: &[u8]) -> Self {
        let word = |at: usize| Input(&file[at..]).number(8) as u64;
        assert_eq!((&file[..8], word(8), word(248)), (&b"JOINDEX\0"[..], 1, xxh3_64(&file[..248])));
        let (body, rest) = file[4096..].split_at(4096 * word(16) as usize);
        let (checksums, rest) = rest.split_at(8 * word(16) as usize);
        let (manifest, after) = rest.split_at(word(24) as usize);
        assert_eq!(xxh3_64(manifest), word(32));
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
        let (tables, variables, mut layers) = (
            input.list(|input| (input.size(8), input.size(8), input.size(4))),
            input.list(Input::variable),
            input.list(Input::layer),
        );
        let columns = input.list(|input| {
            let (_name, value_type, _role) = (input.string(), input.value_type(), input.number(4));
            let content = match input.number(4) {
                0 => Content::Variable(input.size(4)),
                1 => Content::Sum(input.sum()),
                2 => Content::Expression(input.expression()),
                _ => Content::Ranks(input.expression()),
            };
            (value_type, content)
        });
        let keys = input.list(|input| (input.size(4), input.number(2)).0);
        let _derivations = input.list(|input| match (input.number(4), input.number(4)) {
            (0, _) => drop(input.sum()),
            (2, _) => drop(input.expression()),
            _ => drop((
                input.list(|input| input.number(4)),
                input.number(4),
                input.list(Input::field),
                input.field(),
                input.slots(),
            )),
        });
        let (mut page, mut parts) = (None, None);
        let mut listed_shards = Vec::new();
        let (mut key, mut weights) = (None, None);
        let (mut riders, mut windows, mut codings) = (Vec::new(), Vec::new(), Vec::new());
        if !input.0.is_empty() {
            input.list(|input| match input.number(4) {
                0 => page = Some((input.number(16), input.number(16))),
                1 => input.add_cuts(&mut layers),
                2 => parts = Some((input.field(), input.list(Input::part))),
                3 => {
                    assert!(!input.flag(), "shards that are apart are not read here");
                    listed_shards = input.list(Input::shard);
                }
                4 => key = Some(input.key()),
                5 => riders = input.list(|input| input.size(4)),
                10 => weights = Some(input.weights()),
                11 => codings = input.list(Input::coding),
                _ => {
                    windows = input.list(|input| Window {
                        function: input.size(4),
                        partition_keys: input.size(4),
                        peer_keys: input.size(4),
                        distinct: input.flag().then(|| input.size(4)),
                    })
                }
            });
        }
        assert!(input.0.is_empty());
        let mut end = file.len() - after.len();
        let mut shards = Vec::new();
        for (id, bytes) in listed_shards {
            let start = end.next_multiple_of(4096);
            assert_eq!(word(start + 32), id);
            shards.push(Self::open(&file[start..start + bytes]));
            end = (start + bytes).next_multiple_of(4096);
        }
        assert_eq!(end, file.len());
        let features = str::from_utf8(&file[40..248]).unwrap().trim_end_matches('\0').to_owned();
        Self {
            name,
            body: body.to_vec(),
            count,
            tables,
            variables,
            layers,
            columns,
            features,
            page,
            parts,
            shards,
            key,
            riders,
            keys,
            windows,
            weights,
            codings,
        }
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

    /// The bucket, base and factor for a layer, given where its parent's row points.
    fn enter(&self, layer: &Layer, pointer: usize, k: u128, answers: u128) -> (usize, u128, u128) {
        let Some(cut) = &layer.cut else {
            let base = self.item(layer.bucket_starts, pointer);
            return (pointer, base, answers / (self.item(layer.bucket_starts, pointer + 1) - base));
        };
        let [first, end] = [pointer, pointer + 1].map(|view| self.item(cut.view_runs, view) as usize);
        let start = |run| self.item(cut.starts, run);
        let factor = answers / (start(end) - start(first));
        let run = (first..end).find(|&run| start(first) + k / factor < start(run + 1)).unwrap();
        let origin = self.item(layer.starts, self.item(cut.firsts, run) as usize);
        (self.item(cut.buckets, pointer) as usize, (start(first) + origin).wrapping_sub(start(run)), factor)
    }

    /// The code of every variable in the answer at `k`.
    pub fn codes(&self, k: u128) -> Vec<usize> {
        self.descend(&self.layers, self.count, k).codes.concat()
    }

    fn descend<'a>(
        &self,
        layers: impl IntoIterator<Item = &'a Layer>,
        mut answers: u128,
        mut k: u128,
    ) -> Descent {
        let (mut picked, mut all) = (Vec::new(), Vec::<Vec<usize>>::new());
        for layer in layers {
            let pointer = layer.parent.map_or(0, |parent| self.item(layer.pointers, picked[parent]) as usize);
            let (bucket, base, factor) = self.enter(layer, pointer, k, answers);
            let start = |row| self.item(layer.starts, row);
            let (target, [first, end]) = (
                base.wrapping_add(k / factor),
                [bucket, bucket + 1].map(|bucket| self.item(layer.bucket_rows, bucket) as usize),
            );
            let [low, high] = layer.guide.map_or([first, end - 1], |(shift, cells)| {
                [0, 1].map(|next| self.item(cells, (target >> shift) as usize + next) as usize)
            });
            let row = (low..=high).find(|&row| (start(row)..start(row + 1)).contains(&target)).unwrap();
            (k, answers) =
                (k - start(row).wrapping_sub(base) * factor, (start(row + 1) - start(row)) * factor);
            let mut codes: Vec<usize> =
                layer.codes.iter().map(|&field| self.item(field, row) as usize).collect();
            assert!(
                self.parts.is_some()
                    || self.is_found(
                        layer.slots,
                        (first, end - first),
                        hash(codes.iter().map(|&code| code as u64)),
                        row
                    )
            );
            for (code, variable) in codes.iter_mut().zip(all.iter().map(Vec::len).sum()..) {
                if self.riders.contains(&variable) {
                    *code = if *code == 0 { row } else { self.variables[variable].len };
                }
            }
            picked.push(row);
            all.push(codes);
        }
        Descent { rows: picked, codes: all, copies: answers }
    }

    /// The codes of every answer of the parts, added up one by one.
    fn signed_sum(&self, directory: Field, parts: &[Part]) -> Vec<Vec<usize>> {
        let mut copies = BTreeMap::<Vec<usize>, isize>::new();
        for part in parts {
            let answer = |k| {
                let codes = self.descend(&part.layers, part.count, k).codes;
                part.places.iter().map(|&(layer, column)| codes[layer][column]).collect()
            };
            let answers: Vec<Vec<usize>> = (0..part.count).map(answer).collect();
            assert!(answers.is_sorted());
            for answer in answers {
                *copies.entry(answer).or_default() += if part.is_negative { -1 } else { 1 };
            }
        }
        let all: Vec<_> =
            copies.into_iter().flat_map(|(codes, copies)| vec![codes; copies.try_into().unwrap()]).collect();
        for code in 0..self.variables[0].len + 2 {
            assert_eq!(self.item(directory, code) as usize, all.partition_point(|codes| codes[0] < code));
        }
        all
    }

    /// The results that a lookup has for an answer.
    fn look_up(&self, lookup: &KeyLookup, codes: &[usize]) -> Vec<usize> {
        let wanted: Vec<usize> = lookup.from.iter().map(|&variable| codes[variable]).collect();
        let items = |fields: &[Field], row| -> Vec<usize> {
            fields.iter().map(|&field| self.item(field, row) as usize).collect()
        };
        if lookup.codes.is_empty() {
            return items(&lookup.results, wanted[0]);
        }
        let row = (0..lookup.rows).find(|&row| items(&lookup.codes, row) == wanted).unwrap();
        assert!(self.is_found(
            lookup.slots,
            (0, lookup.rows),
            hash(wanted.iter().map(|&code| code as u64)),
            row
        ));
        items(&lookup.results, row)
    }

    fn assert_key_leads_to(&self, position: usize, codes: &[usize]) {
        match &self.key {
            Some(Way::Position(lookup)) => assert_eq!(self.look_up(lookup, codes), [position + 1]),
            Some(Way::Codes(lookups)) => {
                for lookup in lookups {
                    assert!(
                        self.look_up(lookup, codes)
                            .into_iter()
                            .eq(lookup.to.iter().map(|&variable| codes[variable]))
                    );
                }
            }
            Some(Way::Shards) => panic!("an index of shards has no codes"),
            None => {}
        }
    }

    pub fn lines(&self) -> Vec<String> {
        let (offset, count) = self.page.unwrap_or((0, self.count));
        let page = offset as usize..(offset + count) as usize;
        if !self.shards.is_empty() {
            assert!(self.shards.iter().all(|shard| shard.key.is_some() == self.key.is_some()));
            return self.shards.iter().flat_map(Self::lines).collect::<Vec<_>>()[page].to_vec();
        }
        let all = match &self.parts {
            Some((directory, parts)) => self.signed_sum(*directory, parts),
            None => (0..self.count).map(|k| self.codes(k)).collect(),
        };
        all[page.clone()]
            .iter()
            .enumerate()
            .for_each(|(position, codes)| self.assert_key_leads_to(position, codes));
        let ranks =
            |position: usize| Vec::from_iter(self.windows.iter().map(|own| self.rank(own, &all, position)));
        page.map(|position| self.line(&all[position], &ranks(position))).collect()
    }

    fn rank(&self, window: &Window, all: &[Vec<usize>], position: usize) -> i128 {
        let first_keys =
            |at: usize, keys: usize| Vec::from_iter(self.keys[..keys].iter().map(|&key| all[at][key]));
        let start =
            |keys: usize| (0..).find(|&at| first_keys(at, keys) == first_keys(position, keys)).unwrap();
        let [partition, peers] = [window.partition_keys, window.peer_keys].map(start);
        let starts_group =
            |&at: &usize| at == 0 || first_keys(at - 1, window.peer_keys) != first_keys(at, window.peer_keys);
        (match (window.function, window.distinct) {
            (0, None) => position - partition + 1,
            (1, None) => peers - partition + 1,
            (2, Some(table)) => {
                let (offset, bytes, _) = self.tables[table];
                let distinct = Self::open(&self.body[offset..offset + bytes]);
                assert_eq!(distinct.count as usize, (0..all.len()).filter(starts_group).count());
                (partition..=peers).filter(starts_group).count()
            }
            (function, _) => panic!("function {function} is not computed here"),
        }) as i128
    }

    /// `ranks` has the value of each window.
    pub fn line(&self, codes: &[usize], ranks: &[i128]) -> String {
        let cells =
            self.columns.iter().map(|column| self.cell(column, codes, ranks).unwrap_or("\\N".to_owned()));
        cells.collect::<Vec<_>>().join(",")
    }

    fn evaluate(nodes: &[Node], value: impl Fn(usize) -> Option<i128>) -> Option<i128> {
        let mut stack = Vec::new();
        for node in nodes {
            let value = match node {
                &Node::Variable(variable) => value(variable)?,
                &Node::Ordinal(ordinal) => ordinal,
                Node::Call(name, arguments) => {
                    match (name.as_str(), &stack.split_off(stack.len() - arguments)[..]) {
                        ("*", [a, b]) => a * b,
                        ("%", [a, b]) => a % b,
                        _ => panic!("{name} is not computed here"),
                    }
                }
            };
            stack.push(value);
        }
        stack.pop()
    }

    /// An ordinal or a text; `None` for NULL.
    fn value(&self, variable: usize, codes: &[usize]) -> Option<Result<i128, String>> {
        let (number, code, variable) = (variable, codes[variable], &self.variables[variable]);
        let p = code.checked_sub(variable.nulls_first.into()).filter(|&p| p < variable.len)?;
        let entry = if variable.descending { variable.len - 1 - p } else { p };
        let offset = self.item(variable.offsets, entry);
        let (value, hash) = if matches!(variable.value_type, Type::Text | Type::Binary) {
            let text = self.text(number, entry);
            (Err(text.clone()), xxh3_64(text.as_bytes()))
        } else {
            (Ok(variable.min.wrapping_add_unsigned(offset)), hash([offset as u64, (offset >> 64) as u64]))
        };
        assert!(variable.slots.is_none() || self.is_found(variable.slots, (0, variable.len), hash, entry));
        Some(value)
    }

    fn cell(
        &self,
        (value_type, content): &(Type, Content),
        codes: &[usize],
        ranks: &[i128],
    ) -> Option<String> {
        let printed = |variable: usize| {
            Some(
                self.value(variable, codes)?
                    .map_or_else(|text| text, |ordinal| print(self.variables[variable].value_type, ordinal)),
            )
        };
        Some(match (content, value_type) {
            (&Content::Variable(variable), _) if self.variables[variable].value_type == *value_type => {
                printed(variable)?
            }
            // The frozen store narrows one column, from a decimal to an integer.
            (&Content::Variable(variable), _) => printed(variable)?.split('.').next()?.to_owned(),
            (Content::Expression(nodes), _) => print(
                *value_type,
                Self::evaluate(nodes, |variable| self.value(variable, codes).map(Result::unwrap))?,
            ),
            (Content::Ranks(nodes), _) => {
                print(*value_type, Self::evaluate(nodes, |window| Some(ranks[window]))?)
            }
            (Content::Sum((constant, terms)), Type::Float) => {
                let term = |&(variable, multiplier, _): &(usize, i128, usize)| {
                    Some(printed(variable)?.parse::<f64>().unwrap() * float(multiplier))
                };
                let subtotals = terms
                    .chunk_by(|a, b| a.2 == b.2)
                    .map(|terms| terms.iter().try_fold(0.0, |sum, each| Some(sum + term(each)?)));
                format!("{:?}", subtotals.sum::<Option<f64>>()? + float(*constant))
            }
            (Content::Sum((constant, terms)), _) => {
                let terms = terms.iter().map(|&(variable, multiplier, _)| {
                    Some(self.value(variable, codes)?.unwrap() * multiplier)
                });
                print(*value_type, constant + terms.sum::<Option<i128>>()?)
            }
        })
    }
}
