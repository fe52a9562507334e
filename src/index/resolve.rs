//! From a manifest's layers and dictionaries to the reader's, with every field checked against its table.

use super::{
    codes::Codes,
    count::NARROW_BITS,
    dictionary::{Dictionary, Values},
    layer::{Cut, Guide, Layer},
    parts::{Part, Parts},
    texts::{Codec, Texts},
    tree::{Place, Tree},
    weights::{WeighedLayer, WeighedTree, Weights},
};
use crate::{
    format::{
        Field, Packed,
        amount::of_limbs,
        coding::{self, Coding},
        common_scale::CommonScale,
        extension,
        hash::Slots,
        manifest,
        symbols::Symbols,
        weights,
    },
    value::{Direction, Type, packing::Packing},
};

pub(super) struct Resolver<'a> {
    tables: &'a [manifest::Table],
    count_bits: u32,
}

impl<'a> Resolver<'a> {
    /// A resolver for the fields of a tree of so many answers.
    pub(super) fn new(tables: &'a [manifest::Table], count: u128) -> Self {
        Self { tables, count_bits: if count >> NARROW_BITS == 0 { NARROW_BITS } else { 128 } }
    }

    /// Its variables are the columns of its layers, in order.
    pub(super) fn tree(
        &self,
        stored: &[manifest::Layer],
        cuts: &[extension::Cut],
        total: u128,
        has_duplicates: bool,
    ) -> Option<Tree> {
        let mut tree =
            Tree { total, has_duplicates, is_narrow: self.count_bits == NARROW_BITS, ..Tree::default() };
        for at in 0..stored.len() {
            let mut layer = self.layer(stored, &tree.layers, tree.places.len())?;
            if let Some(cut) = cuts.iter().find(|cut| cut.layer as usize == at) {
                if layer.is_root {
                    return None;
                }
                layer.cut = Some(Box::new(self.cut(cut)?));
            }
            tree.places.extend(layer.codes.fields.iter().map(|&field| Place {
                layer: at,
                field,
                is_rider: false,
            }));
            tree.layers.push(layer);
        }
        (tree.layers.iter().filter(|layer| layer.cut.is_some()).count() == cuts.len()).then_some(tree)
    }

    /// Marks a variable as a rider. `None` unless it has an entry for each row of its layer, and a code of one bit.
    pub(super) fn rider(tree: &mut Tree, dictionaries: &mut [Dictionary], variable: usize) -> Option<()> {
        let (place, dictionary) = (tree.places.get_mut(variable)?, dictionaries.get_mut(variable)?);
        place.is_rider = true;
        dictionary.is_rider = true;
        let is_sound = place.field.width == 1
            && dictionary.len == tree.layers[place.layer].rows
            && dictionary.direction == Direction::default();
        is_sound.then_some(())
    }

    fn cut(&self, cut: &extension::Cut) -> Option<Cut> {
        Some(Cut {
            views: cut.views,
            runs: cut.runs,
            buckets: self.field(cut.buckets, cut.views, 32)?,
            view_runs: self.field(cut.view_runs, u64::from(cut.views) + 1, 32)?,
            firsts: Field::Packed(self.packed(cut.firsts, cut.runs)?),
            starts: self.field(cut.starts, u64::from(cut.runs) + 1, self.count_bits)?,
        })
    }

    pub(super) fn parts(
        &self,
        directory: manifest::Field,
        stored: &[extension::Part],
        dictionaries: &[Dictionary],
        keys: &[manifest::Key],
    ) -> Option<Parts> {
        let part = |part: &extension::Part| {
            let mut tree = Self::new(self.tables, part.count).tree(
                &part.layers,
                &part.cuts,
                part.count,
                part.has_duplicates,
            )?;
            let place = |place: &extension::Place| {
                let field =
                    *tree.layers.get(place.layer as usize)?.codes.fields.get(place.column as usize)?;
                Some(Place { layer: place.layer as usize, field, is_rider: false })
            };
            tree.places = part.places.iter().map(place).collect::<Option<_>>()?;
            (tree.places.len() == dictionaries.len()).then_some(Part { tree, is_negative: part.is_negative })
        };
        let parts: Vec<Part> = stored.iter().map(part).collect::<Option<_>>()?;
        let first_codes = u64::from(dictionaries.first()?.len) + 1;
        Some(Parts {
            directory: self.field(directory, first_codes + 1, self.count_bits)?,
            first_codes,
            variables: dictionaries.len(),
            keyed_variables: keys
                .iter()
                .map(|key| key.variable as usize + 1)
                .max()
                .unwrap_or(0)
                .min(dictionaries.len()),
            is_narrow: self.count_bits == NARROW_BITS && parts.iter().all(|part| part.tree.is_narrow),
            parts,
            firsts: Default::default(),
        })
    }

    pub(super) fn field(&self, field: manifest::Field, len: impl Into<u64>, most_bits: u32) -> Option<Field> {
        Field::resolve(field, self.tables, len.into(), most_bits)
    }

    pub(super) fn packed(&self, field: manifest::Field, rows: u32) -> Option<Packed> {
        if let Field::Packed(packed) = self.field(field, rows, 32)? { Some(packed) } else { None }
    }

    fn slots(&self, slots: &Option<manifest::Slots>, rows: u32) -> Option<Option<Slots>> {
        slots.map_or(Some(None), |table| Slots::new(self.tables.get(table as usize)?, rows).map(Some))
    }

    pub(super) fn codes(
        &self,
        fields: &[manifest::Field],
        rows: u32,
        slots: &Option<manifest::Slots>,
    ) -> Option<Codes> {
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
        let rows = u64::from(layer.rows);
        let buckets = u64::from(layer.buckets);
        let is_root = layer.parent.is_none();
        let is_sound = !layer.codes.is_empty()
            && layer.key.iter().all(|&variable| (variable as usize) < first_variable)
            && (!is_root || layer.pointers == manifest::Field::Linear { stride: 0 })
            && layer.guide.is_some() == matches!(layer.starts, manifest::Field::Packed { .. });
        let guide = match layer.guide {
            Some(guide) if u32::from(guide.shift) >= self.count_bits => return None,
            Some(guide) => {
                Some(Guide { shift: guide.shift.into(), cells: self.field(guide.cells, 0u64, 32)? })
            }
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
            cut: None,
            is_uneven: false.into(),
        })
    }

    fn codec(&self, stored: coding::Codec, value_type: Type) -> Option<Codec> {
        match (stored, value_type) {
            (coding::Codec::Symbols { table }, _) => Symbols::resolve(table, self.tables).map(Codec::Symbols),
            (coding::Codec::Bytes, Type::Binary) => Some(Codec::Bytes),
            (coding::Codec::Items { width }, Type::List(item)) => {
                Some(Codec::Items(item, Packing::new(item.get(), width)?))
            }
            _ => None,
        }
    }

    pub(super) fn dictionary(
        &self,
        variable: &manifest::Variable,
        coding: Option<Coding>,
    ) -> Option<Dictionary> {
        let len = variable.len;
        let value_type = variable.value_type.checked()?;
        let values = match &variable.values {
            &manifest::Values::Range { min } => Values::Range { min },
            manifest::Values::Numbers { min, offsets, slots } => Values::Numbers {
                min: *min,
                offsets: self.field(*offsets, len, 128)?,
                slots: self.slots(slots, len)?,
            },
            &manifest::Values::Texts { offsets, bytes, longest, slots } => {
                let table = self.tables.get(bytes as usize).filter(|table| table.record_bits == 8)?;
                let texts = Texts {
                    value_type,
                    len,
                    offsets: self.field(offsets, u64::from(len) + 1, NARROW_BITS)?,
                    trend: coding.map(|own| own.trend).unwrap_or_default(),
                    bytes: table.offset..table.offset + table.records,
                    longest: longest as usize,
                    codec: coding.map_or(Some(Codec::Plain), |own| self.codec(own.codec, value_type))?,
                    decoded: Default::default(),
                };
                Values::Texts { texts, slots: self.slots(&slots, len)? }
            }
        };
        let is_sound =
            matches!(values, Values::Texts { .. }) == value_type.is_kept_as_text() && len < u32::MAX;
        is_sound.then_some(Dictionary {
            value_type,
            direction: Direction { descending: variable.descending, nulls_first: variable.nulls_first },
            len,
            values,
            is_rider: false,
        })
    }
}

pub(super) fn resolve_weights(stored: &weights::Weights, manifest: &manifest::Manifest) -> Option<Weights> {
    let tree = |own: &weights::Tree, layers: &[manifest::Layer], cuts: &[extension::Cut], count: u128| {
        let all =
            Resolver::new(&manifest.tables, count).tree(&[layers, &own.tail].concat(), cuts, count, true)?;
        let is_whole = all.layers.len() == own.ends.len();
        let layers = all.layers.into_iter().zip(&own.ends);
        let layers = layers.map(|(layer, ends)| WeighedLayer::new(layer, ends.as_ref(), &manifest.tables));
        let total = of_limbs(own.total.iter().copied());
        is_whole.then_some(WeighedTree { layers: layers.collect::<Option<_>>()?, count, total })
    };
    let trees = match (manifest.shards(), manifest.parts(), &stored.trees[..]) {
        (Some(_), _, []) => Vec::new(),
        (None, Some((_, parts)), all)
            if all.len() == parts.len() && all.iter().all(|own| own.tail.is_empty()) =>
        {
            let trees =
                all.iter().zip(parts).map(|(own, part)| tree(own, &part.layers, &part.cuts, part.count));
            trees.collect::<Option<_>>()?
        }
        (None, None, [only]) => vec![tree(only, &manifest.layers, manifest.cuts(), manifest.count)?],
        _ => return None,
    };
    let files = manifest.shards().map_or(1, |shards| shards.shards.len());
    (stored.scales.len() == files).then_some(Weights { scale: CommonScale::of(stored)?, trees })
}
