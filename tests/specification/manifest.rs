//! The parts of a manifest, and how they are read.

pub struct Input<'a>(pub &'a [u8]);

impl Input<'_> {
    pub fn number(&mut self, bytes: usize) -> u128 {
        self.0.split_off(..bytes).unwrap().iter().rfold(0, |number, &byte| number << 8 | u128::from(byte))
    }

    pub fn size(&mut self, bytes: usize) -> usize {
        self.number(bytes) as usize
    }

    pub fn flag(&mut self) -> bool {
        self.number(1) == 1
    }

    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.number(8)).map(|_| item(self)).collect()
    }

    pub fn maybe<T>(&mut self, item: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.flag().then(|| item(self))
    }

    pub fn string(&mut self) -> String {
        String::from_utf8(self.list(|input| input.number(1) as u8)).unwrap()
    }

    pub fn field(&mut self) -> Field {
        match self.number(4) {
            0 => Field::Linear(self.number(16)),
            _ => Field::Packed { table: self.size(4), offset: self.size(4), width: self.size(1) },
        }
    }

    pub fn slots(&mut self) -> Option<usize> {
        self.maybe(|input| input.size(4))
    }

    pub fn value_type(&mut self) -> Type {
        match self.number(4) {
            0 => Type::Boolean,
            1 => Type::Decimal(0),
            2 => Type::Decimal(self.size(1)),
            3 => Type::Float,
            4 => Type::Text,
            5 => Type::Date,
            6 => Type::Timestamp(self.size(1), self.flag()),
            7 | 8 => Type::Clock(self.size(1)),
            9 => Type::Binary,
            _ => {
                self.size(1);
                Type::Text
            }
        }
    }

    pub fn sum(&mut self) -> Sum {
        (self.number(16) as i128, self.list(|input| (input.size(4), input.number(16) as i128, input.size(4))))
    }

    pub fn skip_provenance(&mut self) {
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

    pub fn variable(&mut self) -> Variable {
        let (_, value_type, descending, nulls_first, len) =
            (self.string(), self.value_type(), self.flag(), self.flag(), self.size(4));
        let (min, offsets, bytes, slots) = match self.number(4) {
            0 => (self.number(16), Field::Linear(1), 0, None),
            1 => (self.number(16), self.field(), 0, self.slots()),
            _ => (0, self.field(), (self.size(4), self.size(4)).0, self.slots()),
        };
        Variable { value_type, descending, nulls_first, len, min: min as i128, offsets, bytes, slots }
    }

    pub fn layer(&mut self) -> Layer {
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
            cut: None,
        }
    }

    pub fn add_cuts(&mut self, layers: &mut [Layer]) {
        self.list(|input| {
            let (layer, _views_and_runs) = (input.size(4), input.number(8));
            let [buckets, view_runs, firsts, starts] = [(); 4].map(|()| input.field());
            layers[layer].cut = Some(Cut { buckets, view_runs, firsts, starts });
        });
    }

    pub fn part(&mut self) -> Part {
        let (is_negative, count, _has_duplicates) = (self.flag(), self.number(16), self.flag());
        let mut layers = self.list(Self::layer);
        self.add_cuts(&mut layers);
        Part { is_negative, count, layers, places: self.list(|input| (input.size(4), input.size(4))) }
    }

    /// The id and the bytes of a shard.
    pub fn shard(&mut self) -> (u64, usize) {
        let listing = (self.number(8) as u64, self.size(8));
        let _count = self.number(16);
        for _first_and_last in 0..2 {
            self.list(|input| match input.number(4) {
                0 => {}
                1 => _ = input.number(16),
                _ => _ = input.string(),
            });
        }
        listing
    }

    pub fn key_lookup(&mut self) -> KeyLookup {
        KeyLookup {
            from: self.list(|input| input.size(4)),
            to: self.list(|input| input.size(4)),
            rows: self.size(4),
            codes: self.list(Self::field),
            slots: self.slots(),
            results: self.list(Self::field),
        }
    }

    pub fn key(&mut self) -> Way {
        let _columns = self.list(|input| input.size(4));
        match self.number(4) {
            0 => Way::Position(self.key_lookup()),
            1 => Way::Codes(self.list(Self::key_lookup)),
            _ => Way::Shards,
        }
    }

    pub fn coding(&mut self) -> Coding {
        let variable = self.size(4);
        let codec = match self.number(4) {
            0 => Codec::Symbols(self.size(4)),
            1 => Codec::Bytes,
            _ => Codec::Items(self.size(1)),
        };
        let [slope, bias, _text_bytes] = [(); 3].map(|()| self.size(8));
        Coding { variable, codec, slope, bias }
    }

    /// Of one file, whose numbers have at most 128 bits.
    pub fn weights(&mut self) -> Weights {
        let total = |input: &mut Self| input.list(|input| input.number(16)).first().copied().unwrap_or(0);
        let (_expression, scales) =
            (self.string(), self.list(|input| (input.number(4), input.number(4), total(input))));
        let ends = |input: &mut Self| Ends { rows: input.list(Self::field), runs: input.list(Self::field) };
        let tree = |input: &mut Self| WeighedTree {
            total: total(input),
            tail: input.list(Self::layer),
            ends: input.list(|input| input.maybe(ends)),
        };
        Weights { exponent: scales[0].0 as i32, trees: self.list(tree) }
    }

    /// The kinds of node that the tested queries have.
    pub fn expression(&mut self) -> Vec<Node> {
        let _text = self.string();
        self.list(|input| match input.number(4) {
            0 => Node::Variable(input.size(4)),
            2 => Node::Ordinal((input.value_type(), input.number(16) as i128).1),
            4 => Node::Call(input.string(), input.size(4)),
            other => panic!("node {other} is not read here"),
        })
    }
}

pub enum Node {
    Variable(usize),
    Ordinal(i128),
    Call(String, usize),
}

pub enum Content {
    Variable(usize),
    Sum(Sum),
    Expression(Vec<Node>),
    Ranks(Vec<Node>),
}

pub struct Window {
    pub function: usize,
    pub partition_keys: usize,
    pub peer_keys: usize,
    pub distinct: Option<usize>,
}

pub struct Coding {
    pub variable: usize,
    pub codec: Codec,
    pub slope: usize,
    pub bias: usize,
}

pub enum Codec {
    Symbols(usize),
    Bytes,
    Items(usize),
}

pub struct Weights {
    pub exponent: i32,
    pub trees: Vec<WeighedTree>,
}

pub struct WeighedTree {
    pub total: u128,
    pub tail: Vec<Layer>,
    pub ends: Vec<Option<Ends>>,
}

pub struct Ends {
    pub rows: Vec<Field>,
    pub runs: Vec<Field>,
}

pub enum Way {
    Position(KeyLookup),
    Codes(Vec<KeyLookup>),
    Shards,
}

pub struct KeyLookup {
    pub from: Vec<usize>,
    pub to: Vec<usize>,
    pub rows: usize,
    pub codes: Vec<Field>,
    pub slots: Option<usize>,
    pub results: Vec<Field>,
}

pub struct Cut {
    pub buckets: Field,
    pub view_runs: Field,
    pub firsts: Field,
    pub starts: Field,
}

pub struct Part {
    pub is_negative: bool,
    pub count: u128,
    pub layers: Vec<Layer>,
    pub places: Vec<(usize, usize)>,
}

#[derive(Clone, Copy)]
pub enum Field {
    Linear(u128),
    Packed { table: usize, offset: usize, width: usize },
}

#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    Boolean,
    Decimal(usize),
    Float,
    Text,
    Date,
    Timestamp(usize, bool),
    Clock(usize),
    Binary,
}

/// The constant, and each term's variable, multiplier and subtotal.
pub type Sum = (i128, Vec<(usize, i128, usize)>);

pub struct Variable {
    pub value_type: Type,
    pub descending: bool,
    pub nulls_first: bool,
    pub len: usize,
    pub min: i128,
    pub offsets: Field,
    pub bytes: usize,
    pub slots: Option<usize>,
}

pub struct Layer {
    pub parent: Option<usize>,
    pub pointers: Field,
    pub bucket_rows: Field,
    pub bucket_starts: Field,
    pub codes: Vec<Field>,
    pub starts: Field,
    pub guide: Option<(usize, Field)>,
    pub slots: Option<usize>,
    pub cut: Option<Cut>,
}
