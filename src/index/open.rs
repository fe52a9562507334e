//! From a manifest to what the reader works with. Whatever the reader indexes by is checked here.

use super::{
    Key,
    codes::Codes,
    count::NARROW_BITS,
    dictionary::{Dictionary, Values},
    layer::{Guide, Layer},
};
use crate::{
    Column, Result, Type,
    expr::Expr,
    format::{
        Field, Mapped, Packed,
        expression::Expression,
        features::Extension,
        hash::Slots,
        manifest::{self, Role},
    },
    limits,
    value::{
        Direction,
        sum::{Formula, Term},
    },
};

pub(super) struct Contents {
    pub file: Mapped,
    /// The answers that the layers hold.
    pub total: u128,
    /// The index is `count` of them, after `offset` others.
    pub offset: u128,
    pub count: u128,
    pub is_narrow: bool,
    pub layers: Vec<Layer>,
    pub variables: Vec<Variable>,
    /// The first `selected` are not hidden.
    pub columns: Vec<Column>,
    pub selected: usize,
    /// By column.
    pub sources: Vec<Source>,
    /// The columns that `rank` needs, and their numbers.
    pub rank_columns: (Vec<Column>, Vec<usize>),
    /// The full order, and the variable of each key.
    pub keys: (Vec<Key>, Vec<usize>),
    pub derivations: Vec<Derivation>,
    /// The variables, and the intermediate results of derivations.
    pub rank_codes: usize,
}

pub(super) struct Variable {
    pub dictionary: Dictionary,
    pub layer: usize,
    pub field: Packed,
}

pub(super) enum Source {
    Variable(usize),
    /// A variable that is compared in a wider type than the column has.
    Narrowed(usize),
    Sum(Formula),
    Expression(Expr<usize>),
}

pub(super) enum Derivation {
    Sum { to: usize, formula: Formula },
    Expression { to: usize, expression: Expr<usize> },
    Lookup { to: usize, from: Vec<usize>, rows: u32, codes: Codes, results: Field },
}

impl Contents {
    pub(super) fn new(file: Mapped) -> Result<Self> {
        let mut contents = Self {
            total: file.manifest.count,
            offset: 0,
            count: file.manifest.count,
            is_narrow: file.manifest.count >> NARROW_BITS == 0,
            file,
            layers: Vec::new(),
            variables: Vec::new(),
            columns: Vec::new(),
            selected: 0,
            sources: Vec::new(),
            rank_columns: Default::default(),
            keys: Default::default(),
            derivations: Vec::new(),
            rank_codes: 0,
        };
        let manifest = std::mem::take(&mut contents.file.manifest);
        contents
            .resolve(&manifest)
            .ok_or_else(|| contents.file.damaged("its manifest contradicts itself"))?;
        contents.file.manifest = manifest;
        Ok(contents)
    }

    fn resolve(&mut self, manifest: &manifest::Manifest) -> Option<()> {
        let resolver =
            Resolver { tables: &manifest.tables, count_bits: if self.is_narrow { NARROW_BITS } else { 128 } };
        for extension in &manifest.extensions {
            match *extension {
                Extension::Page { offset, count } => {
                    offset.checked_add(count).filter(|&end| end <= self.total)?;
                    self.offset = offset;
                    self.count = count;
                }
            }
        }
        for at in 0..manifest.layers.len() {
            let layer = resolver.layer(&manifest.layers, &self.layers, self.variables.len())?;
            for &field in &layer.codes.fields {
                let dictionary = resolver.dictionary(manifest.variables.get(self.variables.len())?)?;
                self.variables.push(Variable { dictionary, layer: at, field });
            }
            self.layers.push(layer);
        }
        (self.variables.len() == manifest.variables.len()).then_some(())?;

        self.selected = manifest.columns.iter().take_while(|column| column.role == Role::Selected).count();
        for (at, stored) in manifest.columns.iter().enumerate() {
            let value_type = stored.value_type.checked()?;
            let column = Column { name: stored.name.clone(), value_type, hidden: at >= self.selected };
            self.sources.push(match &stored.source {
                &manifest::Source::Variable(variable) if self.type_of(variable)? == value_type => {
                    Source::Variable(variable as usize)
                }
                &manifest::Source::Variable(variable) => Source::Narrowed(variable as usize),
                manifest::Source::Sum(sum) => Source::Sum(self.formula(sum, value_type)?),
                manifest::Source::Expression(_) if value_type == Type::Text => return None,
                manifest::Source::Expression(expression) => {
                    Source::Expression(self.expression(expression, value_type)?)
                }
            });
            if stored.role != Role::Determined {
                self.rank_columns.0.push(column.clone());
                self.rank_columns.1.push(at);
            }
            self.columns.push(column);
        }
        for key in &manifest.keys {
            let (value_type, name) =
                (self.type_of(key.variable)?, manifest.variables[key.variable as usize].name.clone());
            self.keys.0.push(Key {
                name,
                value_type,
                descending: key.descending,
                nulls_first: key.nulls_first,
            });
            self.keys.1.push(key.variable as usize);
        }
        self.rank_codes = self.variables.len();
        for derivation in &manifest.derivations {
            let derivation = self.derivation(derivation, &resolver)?;
            self.derivations.push(derivation);
        }
        (self.rank_codes <= 2 * limits::QUERY_COLUMNS.most).then_some(())
    }

    fn type_of(&self, variable: u32) -> Option<Type> {
        self.variables.get(variable as usize).map(|variable| variable.dictionary.value_type)
    }

    fn expression(&self, stored: &Expression, result: Type) -> Option<Expr<usize>> {
        let types: Vec<Type> = self.variables.iter().map(|variable| variable.dictionary.value_type).collect();
        stored.resolved(&types).filter(|expression| expression.column_type() == result)
    }

    fn formula(&self, sum: &manifest::Sum, result: Type) -> Option<Formula> {
        let term = |term: &manifest::Term| {
            Some(Term {
                input: term.variable as usize,
                input_type: self.type_of(term.variable)?,
                multiplier: term.multiplier,
                subtotal: term.subtotal as usize,
            })
        };
        Some(Formula {
            result,
            constant: sum.constant,
            terms: sum.terms.iter().map(term).collect::<Option<_>>()?,
        })
        .filter(|_| result.is_numeric())
    }

    fn derivation(
        &mut self,
        derivation: &manifest::Derivation,
        resolver: &Resolver<'_>,
    ) -> Option<Derivation> {
        Some(match derivation {
            manifest::Derivation::Sum { to, sum } => {
                Derivation::Sum { to: *to as usize, formula: self.formula(sum, self.type_of(*to)?)? }
            }
            manifest::Derivation::Expression { to, expression } => Derivation::Expression {
                to: *to as usize,
                expression: self.expression(expression, self.type_of(*to)?)?,
            },
            manifest::Derivation::Lookup { to, from, rows, codes, results, slots } => {
                self.rank_codes = from
                    .iter()
                    .chain([to])
                    .fold(self.rank_codes, |codes, &variable| codes.max(variable as usize + 1));
                Derivation::Lookup {
                    to: *to as usize,
                    from: from.iter().map(|&variable| variable as usize).collect(),
                    rows: *rows,
                    codes: resolver.codes(codes, *rows, slots).filter(|_| codes.len() == from.len())?,
                    results: Field::Packed(resolver.packed(*results, *rows)?),
                }
            }
        })
    }
}

struct Resolver<'a> {
    tables: &'a [manifest::Table],
    count_bits: u32,
}

impl Resolver<'_> {
    fn field(&self, field: manifest::Field, len: impl Into<u64>, most_bits: u32) -> Option<Field> {
        Field::resolve(field, self.tables, len.into(), most_bits)
    }

    fn packed(&self, field: manifest::Field, rows: u32) -> Option<Packed> {
        if let Field::Packed(packed) = self.field(field, rows, 32)? { Some(packed) } else { None }
    }

    fn slots(&self, slots: &Option<manifest::Slots>, rows: u32) -> Option<Option<Slots>> {
        slots.map_or(Some(None), |table| Slots::new(self.tables.get(table as usize)?, rows).map(Some))
    }

    fn codes(&self, fields: &[manifest::Field], rows: u32, slots: &Option<manifest::Slots>) -> Option<Codes> {
        Some(Codes::new(
            fields.iter().map(|&field| self.packed(field, rows)).collect::<Option<_>>()?,
            self.slots(slots, rows)?,
        ))
    }

    /// The layer that comes after `earlier`.
    fn layer(&self, stored: &[manifest::Layer], earlier: &[Layer], first_variable: usize) -> Option<Layer> {
        let layer = &stored[earlier.len()];
        let parent_rows =
            layer.parent.map_or(Some(0), |parent| earlier.get(parent as usize).map(|parent| parent.rows))?;
        let (rows, buckets) = (u64::from(layer.rows), u64::from(layer.buckets));
        let is_root = layer.parent.is_none();
        let is_sound = !layer.codes.is_empty()
            && layer.key.iter().all(|&variable| (variable as usize) < first_variable)
            && (!is_root || layer.pointers == manifest::Field::Linear { stride: 0 })
            && layer.guide.is_some() == matches!(layer.starts, manifest::Field::Packed { .. });
        let guide = match layer.guide {
            Some(guide) => Some(Guide {
                shift: guide.shift.into(),
                cells: self
                    .field(guide.cells, 0u64, 32)
                    .filter(|_| u32::from(guide.shift) < self.count_bits)?,
            }),
            None => None,
        };
        is_sound.then_some(Layer {
            parent: layer.parent.unwrap_or(0) as usize,
            bucket_variable: layer.parent.and_then(|parent| {
                let column =
                    stored[parent as usize].codes.iter().position(|&codes| codes == layer.pointers)?;
                Some(earlier[parent as usize].variables.start + column)
            }),
            is_root,
            buckets: layer.buckets,
            variables: first_variable..first_variable + layer.codes.len(),
            rows: layer.rows,
            pointers: self.field(layer.pointers, parent_rows, 32)?,
            bucket_rows: self.field(layer.bucket_rows, buckets + 1, NARROW_BITS)?,
            bucket_starts: self.field(layer.bucket_starts, buckets + 1, self.count_bits)?,
            starts: self.field(layer.starts, rows + 1, self.count_bits)?,
            codes: self.codes(&layer.codes, layer.rows, &layer.slots)?,
            guide,
        })
    }

    fn dictionary(&self, variable: &manifest::Variable) -> Option<Dictionary> {
        let (len, value_type) = (variable.len, variable.value_type.checked()?);
        let values = match &variable.values {
            &manifest::Values::Range { min } => Values::Range { min },
            manifest::Values::Numbers { min, offsets, slots } => Values::Numbers {
                min: *min,
                offsets: self.field(*offsets, len, 128)?,
                slots: self.slots(slots, len)?,
            },
            manifest::Values::Texts { offsets, bytes, slots, .. } => {
                let table = self.tables.get(*bytes as usize).filter(|table| table.record_bits == 8)?;
                Values::Texts {
                    offsets: self.field(*offsets, u64::from(len) + 1, NARROW_BITS)?,
                    bytes: table.offset..table.offset + table.records,
                    slots: self.slots(slots, len)?,
                }
            }
        };
        let is_sound = matches!(values, Values::Texts { .. }) == (value_type == Type::Text) && len < u32::MAX;
        is_sound.then_some(Dictionary {
            value_type,
            direction: Direction { descending: variable.descending, nulls_first: variable.nulls_first },
            len,
            values,
        })
    }
}
