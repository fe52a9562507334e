//! Packing a layer, leaving out whatever is implied.

use std::borrow::Cow;

use rayon::prelude::*;

use crate::{
    base::{
        error::Result,
        work::observer::{Observer, Stage},
    },
    execute::{
        build::{Layer, cut::Views},
        relation::{Weights, largest},
    },
    format::{
        Body, Numbers,
        extension::Cut,
        hash, hashing,
        manifest::{self, Field, Guide},
    },
    plan::conjunctive::Var,
};

/// The guide has one cell for every this many rows, or for up to twice as many. That keeps it in the
/// cache, and leaves few enough rows for interpolation to land on or beside the right one.
const ROWS_A_GUIDE_CELL: usize = 16;

/// The layers, and the cuts of those that have one. `number` gives the file's number for a variable of a key.
///
/// Each layer's rows are dropped once they are packed, which makes room for the body.
pub(super) fn pack_layers(
    body: &mut Body<'_>,
    layers: Vec<Layer>,
    is_hashed: bool,
    number: &mut dyn FnMut(Var) -> Option<u32>,
    observer: &dyn Observer,
) -> Result<(Vec<manifest::Layer>, Vec<Cut>)> {
    let len = layers.len();
    let mut packer = Packer::new(layers, is_hashed);
    let mut cuts = Vec::new();
    for at in 0..len {
        observer.advance(Stage::Writing, at as u64, len as u64)?;
        let key = packer.layers[at].key.iter().filter_map(|&variable| number(variable)).collect();
        packer.pack(body, at, key);
        cuts.extend(packer.layers[at].views.as_ref().map(|views| packer.pack_cut(body, at, views)));
        packer.layers[at] = Layer::default();
    }
    Ok((packer.packed, cuts))
}

pub(in crate::execute::build) fn hash_of_row(columns: &[Vec<u32>], row: usize) -> u64 {
    hash::of_words(columns.iter().map(|column| column[row].into()))
}

/// For each row and one more, the weight of the rows before it.
enum Starts {
    Uniform(u128),
    Summed(Weights),
}

impl Starts {
    fn new(layer: &Layer) -> Self {
        let mut total = 0;
        let before = |row: usize| {
            total += row.checked_sub(1).map_or(0, |previous| layer.weights.get(previous));
            total
        };
        layer
            .weights
            .uniform(layer.rows.len)
            .map_or_else(|| Self::Summed((0..layer.rows.len + 1).map(before).collect()), Self::Uniform)
    }

    #[inline]
    fn get(&self, row: usize) -> u128 {
        match self {
            Self::Uniform(weight) => weight * row as u128,
            Self::Summed(starts) => starts.get(row),
        }
    }
}

/// For lists that start with 0, and so are never all ones.
fn numbers(list: &Weights) -> Numbers<'_> {
    match list {
        Weights::Ones => Numbers::U32(&[]),
        Weights::Narrow(numbers) => Numbers::U64(numbers),
        Weights::Wide(numbers) => Numbers::U128(numbers),
    }
}

/// How a row of the parent leads to a bucket.
enum Link {
    Implied(Field),
    /// The bucket's number is the code in this column of the parent. Codes that no row has get empty buckets.
    Code {
        column: usize,
        buckets: Vec<u32>,
    },
    Stored,
}

impl Link {
    fn new(layer: &Layer, layers: &[Layer], may_use_codes: bool) -> Self {
        let Some(parent) = layer.parent.map(|parent| &layers[parent].rows) else {
            return Self::Implied(Field::Linear { stride: 0 });
        };
        if let Some(field) = Numbers::U32(&layer.pointers).linear() {
            return Self::Implied(field);
        }
        let column = parent
            .variables
            .iter()
            .position(|&variable| may_use_codes && layer.views.is_none() && layer.key == [variable]);
        let codes = column.map(|column| largest(&parent.columns[column]) as usize + 1);
        // An empty bucket costs about as much as four pointers.
        let Some((column, codes)) =
            column.zip(codes).filter(|&(_, codes)| 4 * (codes - layer.bucket_count()) <= parent.len)
        else {
            return Self::Stored;
        };
        let mut buckets = vec![0; codes + 1];
        for (&code, &bucket) in parent.columns[column].iter().zip(&layer.pointers) {
            buckets[code as usize + 1] = layer.buckets[bucket as usize + 1];
        }
        (0..codes).for_each(|code| buckets[code + 1] = buckets[code + 1].max(buckets[code]));
        Self::Code { column, buckets }
    }
}

struct Draft {
    starts: Starts,
    link: Link,
    guide: Option<(u8, Vec<u32>)>,
    slots: Option<hashing::Groups>,
    /// Set when the parent is packed.
    pointers: Field,
}

/// Packs the layers in order, each after its parent.
struct Packer {
    layers: Vec<Layer>,
    drafts: Vec<Draft>,
    packed: Vec<manifest::Layer>,
}

impl Packer {
    /// The layers of a part are only ever searched, and so need no hashes.
    fn new(mut layers: Vec<Layer>, is_hashed: bool) -> Self {
        let draft = |layer: &Layer| {
            let searching = || {
                let starts = Starts::new(layer);
                (guide(&starts, layer.rows.len), starts, Link::new(layer, &layers, is_hashed))
            };
            let (slots, (guide, starts, link)) = rayon::join(
                || {
                    is_hashed
                        .then(|| hashing::build(&layer.buckets, |row| hash_of_row(&layer.rows.columns, row)))
                        .flatten()
                },
                searching,
            );
            let pointers = if let Link::Implied(field) = link { field } else { Field::Linear { stride: 0 } };
            Draft { starts, link, guide, slots, pointers }
        };
        let drafts: Vec<Draft> = layers.par_iter().map(draft).collect();
        for (layer, draft) in layers.iter_mut().zip(&drafts) {
            layer.weights = Weights::Ones;
            if !matches!(draft.link, Link::Stored) {
                layer.pointers = Vec::new();
            }
        }
        Self { layers, drafts, packed: Vec::new() }
    }

    fn pack(&mut self, body: &mut Body<'_>, at: usize, key: Vec<u32>) {
        let (codes, starts) = self.pack_rows(body, at);
        self.layers[at].rows.columns.clear();
        let layer = &self.layers[at];
        let (buckets, bucket_rows, bucket_starts) = self.pack_buckets(body, at);
        let draft = &mut self.drafts[at];
        self.packed.push(manifest::Layer {
            parent: layer.parent.map(|parent| parent as u32),
            key,
            rows: layer.rows.len as u32,
            buckets,
            pointers: draft.pointers,
            bucket_rows,
            bucket_starts,
            codes,
            starts,
            guide: draft
                .guide
                .take()
                .map(|(shift, cells)| Guide { shift, cells: body.list(Numbers::U32(&cells)) }),
            slots: body.slots(draft.slots.take()),
        });
    }

    /// Where each view is one run, a record holds all that is read of it.
    fn pack_cut(&self, body: &mut Body<'_>, at: usize, views: &Views) -> Cut {
        let runs = &views.runs.runs;
        let firsts: Vec<u32> = runs.iter().map(|run| run.start).collect();
        let start = |row: u32| self.drafts[at].starts.get(row as usize);
        let mut total = 0;
        let ends = runs.iter().map(|run| {
            total += start(run.end) - start(run.start);
            total
        });
        let starts: Weights = [0].into_iter().chain(ends).collect();
        let mut lists = vec![Numbers::U32(&firsts), numbers(&starts)];
        let implied = Numbers::U32(&views.buckets).linear();
        if runs.len() == views.buckets.len() && implied.is_none() {
            lists.push(Numbers::U32(&views.buckets));
        }
        let fields = body.table(&lists);
        Cut {
            layer: at as u32,
            views: views.buckets.len() as u32,
            runs: runs.len() as u32,
            buckets: fields.get(2).copied().unwrap_or_else(|| body.list(Numbers::U32(&views.buckets))),
            view_runs: body.list(Numbers::U32(&views.runs.offsets)),
            firsts: fields[0],
            starts: fields[1],
        }
    }

    /// A record holds a row's codes, its pointers and its start.
    fn pack_rows(&mut self, body: &mut Body<'_>, at: usize) -> (Vec<Field>, Field) {
        let columns = &self.layers[at].rows.columns;
        let children = || (at + 1..self.layers.len()).filter(|&child| self.layers[child].parent == Some(at));
        let mut lists: Vec<Numbers<'_>> = columns.iter().map(|column| Numbers::U32(column)).collect();
        lists.extend(
            children()
                .filter(|&child| matches!(self.drafts[child].link, Link::Stored))
                .map(|child| Numbers::U32(&self.layers[child].pointers)),
        );
        if let Starts::Summed(starts) = &self.drafts[at].starts {
            lists.push(numbers(starts));
        }
        let mut codes = body.table(&lists);
        let rest = codes.split_off(columns.len());
        let mut next = 0;
        for child in children() {
            let draft = &mut self.drafts[child];
            match draft.link {
                Link::Implied(_) => {}
                Link::Code { column, .. } => draft.pointers = codes[column],
                Link::Stored => {
                    draft.pointers = rest[next];
                    next += 1;
                }
            }
        }
        let starts = if let Starts::Uniform(stride) = self.drafts[at].starts {
            Field::Linear { stride }
        } else {
            rest[next]
        };
        (codes, starts)
    }

    /// Returns the number of buckets, and the fields of their first rows and their starts.
    fn pack_buckets(&self, body: &mut Body<'_>, at: usize) -> (u32, Field, Field) {
        let layer = &self.layers[at];
        let draft = &self.drafts[at];
        let rows: Cow<'_, [u32]> = if let Link::Code { buckets, .. } = &draft.link {
            buckets.into()
        } else {
            (&layer.buckets).into()
        };
        let start = |bucket: usize| draft.starts.get(rows[bucket] as usize);
        let buckets = rows.len() as u32 - 1;
        // An only child with a bucket for each row of its parent shares the parent's starts.
        let follows_parent = draft.pointers == Field::Linear { stride: 1 } && layer.views.is_none();
        let parent = if follows_parent { layer.parent } else { None };
        let shared = parent
            .filter(|&parent| {
                (0..rows.len()).all(|bucket| start(bucket) == self.drafts[parent].starts.get(bucket))
            })
            .map(|parent| self.packed[parent].starts);
        if let Starts::Uniform(1) = draft.starts {
            let both = shared.unwrap_or_else(|| body.list(Numbers::U32(&rows)));
            return (buckets, both, both);
        }
        let starts: Weights = (0..rows.len()).map(start).collect();
        match (Numbers::U32(&rows).linear(), shared.or_else(|| numbers(&starts).linear())) {
            (None, None) => {
                let fields = body.table(&[Numbers::U32(&rows), numbers(&starts)]);
                (buckets, fields[0], fields[1])
            }
            (_, implied) => (
                buckets,
                body.list(Numbers::U32(&rows)),
                implied.unwrap_or_else(|| body.list(numbers(&starts))),
            ),
        }
    }
}

/// The shift and the cells. The last cell lies past the total weight, and holds the last row.
fn guide(starts: &Starts, rows: usize) -> Option<(u8, Vec<u32>)> {
    let Starts::Summed(starts) = starts else { return None };
    let last = starts.get(rows) - 1;
    let shift = (0..127).find(|shift| last >> shift <= (rows / ROWS_A_GUIDE_CELL) as u128).unwrap_or(127);
    let mut row = 0;
    let covering = |cell: usize| {
        while starts.get(row + 1) <= (cell as u128) << shift {
            row += 1;
        }
        row as u32
    };
    Some((shift, (0..(last >> shift) as usize + 1).map(covering).chain([rows as u32 - 1]).collect()))
}
