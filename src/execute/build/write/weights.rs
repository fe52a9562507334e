//! Adding up the weights of the answers below each row, as the elimination has added up their numbers, and packing them.

use std::collections::BTreeSet;

use super::factors::{Factor, Rounded, Unit};
use crate::{
    base::{
        error::{Error, Result},
        text::quoted,
    },
    execute::build::{Layer, Layers},
    format::{
        Body, Numbers,
        amount::{Amount, Wide, limbs_of, of_limbs},
        common_scale::CommonScale,
        manifest::{Field, Manifest},
        weights::{Ends, Scale, Tree, Weights},
    },
    plan::conjunctive::Query,
};

/// A tree of layers, or one part of a signed sum.
pub(super) struct Weighed<'a> {
    pub layers: &'a Layers,
    pub factors: Vec<Factor>,
    pub is_negative: bool,
    /// For each layer, whether the file will have it.
    pub are_kept: Vec<bool>,
}

/// Some rows have a factor that cannot be a weight. That is an error only if one is part of an answer, which takes a search.
pub(crate) struct Flaws {
    /// Each answer with a flaw weighs 0 here, and any other 1.
    pub marks: Weights,
    /// What is wrong, such as `"price" is negative`.
    pub complaint: String,
}

pub(super) fn pack(
    body: &mut Body<'_>,
    query: &Query,
    trees: &[Weighed<'_>],
) -> Result<Option<(Weights, Option<Flaws>)>> {
    let Some(weight) = &query.weight else { return Ok(None) };
    let values_of = |factor: usize| trees.iter().flat_map(move |tree| &tree.factors[factor].values);
    let units = Vec::from_iter((0..weight.factors.len()).map(|factor| Unit::of(values_of(factor))));
    let count_bits = trees.iter().map(|tree| Wide::of(tree.layers.count).bit_width()).max().unwrap_or(0);
    let mut weights = |units: Option<&[Unit]>| {
        let trees_of = match count_bits + units.into_iter().flatten().map(|unit| unit.bits).sum::<u32>() {
            bits if bits <= u64::BITS => pack_tree::<u64>,
            bits if bits <= u128::BITS => pack_tree::<u128>,
            bits if bits <= Wide::BITS => pack_tree::<Wide>,
            _ => return Err(too_wide_a_range()),
        };
        let packed = Vec::from_iter(trees.iter().map(|tree| trees_of(body, tree, units)));
        let (mut total, mut bits) = (Wide::default(), count_bits);
        for (tree, packed) in trees.iter().zip(&packed) {
            let own = of_limbs(packed.total.iter().copied());
            total = if tree.is_negative { total.minus(own) } else { total.plus(own) };
            bits = bits.max(own.bit_width());
        }
        let exponent = units.into_iter().flatten().map(|unit| unit.exponent).sum();
        let scale = Scale { exponent, bits: bits.max(total.bit_width()), total: limbs_of(total) };
        Ok(Weights { expression: weight.text.clone(), scales: vec![scale], trees: packed })
    };
    let complaint_about = |(factor, &variable): (usize, &usize)| {
        let flaws = Vec::from_iter(BTreeSet::from_iter(values_of(factor).filter_map(|own| own.flaw())));
        (!flaws.is_empty()).then(|| format!("{} is {}", quoted(query.name(variable)), flaws.join(" or ")))
    };
    let complaint =
        Vec::from_iter(weight.factors.iter().enumerate().filter_map(complaint_about)).join(" or ");
    let flaws = if complaint.is_empty() { None } else { Some(Flaws { marks: weights(None)?, complaint }) };
    Ok(Some((weights(Some(&units))?, flaws)))
}

/// For an index of shards, whose units differ.
pub(crate) fn check_weights_fit(manifest: &Manifest) -> Result<()> {
    manifest
        .weights()
        .map_or(Ok(()), |weights| CommonScale::of(weights).map(drop).ok_or_else(too_wide_a_range))
}

fn too_wide_a_range() -> Error {
    Error::refused(format!(
        "the weights lie too far apart to be added up exactly in {} bits; raise the smallest, as greatest(w, 1e-30) does, or make them 0",
        Wide::MOST_BITS
    ))
}

/// Without `units`, it packs the marks of [`Flaws`].
fn pack_tree<W: Amount>(body: &mut Body<'_>, tree: &Weighed<'_>, units: Option<&[Unit]>) -> Tree {
    let layers = &tree.layers.layers;
    let amount = |factor: usize, value: Rounded| {
        units.map_or(W::of(value.flaw().is_none().into()), |units| value.in_units(units[factor]))
    };
    // For each layer, the weight of what each pointer leads to.
    let mut totals: Vec<Vec<W>> = vec![Vec::new(); layers.len()];
    let mut all_ends = Vec::new();
    for (at, layer) in layers.iter().enumerate().rev() {
        let mut weights = Vec::from_iter((0..layer.rows.len).map(|row| W::of(layer.rows.weights.get(row))));
        for (number, factor) in tree.factors.iter().enumerate().filter(|(_, own)| own.layer == at) {
            weights
                .iter_mut()
                .zip(&factor.values)
                .for_each(|(own, &value)| *own = own.times(amount(number, value)));
        }
        for (child, below) in layers.iter().zip(&mut totals).filter(|(child, _)| child.parent == Some(at)) {
            let below = std::mem::take(below);
            weights
                .iter_mut()
                .zip(&child.pointers)
                .for_each(|(own, &pointer)| *own = own.times(below[pointer as usize]));
        }
        let are_counts = weights.iter().enumerate().all(|(row, &own)| own == W::of(layer.weights.get(row)));
        totals[at] = add_up(&mut weights, &layer.buckets);
        let mut runs = weights_of_runs(layer, &weights);
        if let Some(views) = &layer.views {
            totals[at] = add_up(&mut runs, &views.runs.offsets);
        }
        if tree.are_kept[at] {
            all_ends.insert(
                0,
                (!are_counts).then(|| Ends { rows: pack_list(body, &weights), runs: pack_list(body, &runs) }),
            );
        }
    }
    let roots = layers.iter().zip(&totals).filter(|(layer, _)| layer.parent.is_none());
    let repeats = W::of(tree.layers.multiplicity.min(tree.layers.count));
    let total = roots.fold(repeats, |total, (_, own)| total.times(own.first().copied().unwrap_or_default()));
    Tree { total: limbs_of(total), tail: Vec::new(), ends: all_ends }
}

/// Replaces each weight by the sum of those of its list up to it, and returns the sum of each list.
fn add_up<W: Amount>(weights: &mut [W], firsts: &[u32]) -> Vec<W> {
    let list = |ends: &[u32]| {
        weights[ends[0] as usize..ends[1] as usize].iter_mut().fold(W::default(), |sum, own| {
            *own = own.plus(sum);
            *own
        })
    };
    firsts.windows(2).map(list).collect()
}

fn weights_of_runs<W: Amount>(layer: &Layer, ends: &[W]) -> Vec<W> {
    let Some(views) = &layer.views else { return Vec::new() };
    let of_view = |(view, &bucket): (usize, &u32)| {
        let before = move |row: u32| {
            if row > layer.buckets[bucket as usize] { ends[row as usize - 1] } else { W::default() }
        };
        views.runs.of(view).iter().map(move |run| before(run.end).minus(before(run.start)))
    };
    views.buckets.iter().enumerate().flat_map(of_view).collect()
}

fn pack_list<W: Amount>(body: &mut Body<'_>, amounts: &[W]) -> Vec<Field> {
    let Some(&greatest) = amounts.iter().max() else { return Vec::new() };
    let limb = |at: usize| Vec::from_iter(amounts.iter().map(|own| own.limb(at)));
    let limbs = Vec::from_iter((0..limbs_of(greatest).len().max(1)).map(limb));
    body.table(&Vec::from_iter(limbs.iter().map(|own| Numbers::U128(own))))
}
