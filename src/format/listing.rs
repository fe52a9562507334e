//! The manifest of an index of shards, which lists them.

use super::{
    extension::Extension,
    manifest::{Field, Manifest, Table, Values},
    shards::{Shard, Shards},
    weights::Weights,
};

impl Manifest {
    pub(crate) fn shards(&self) -> Option<&Shards> {
        self.extensions
            .iter()
            .find_map(|own| if let Extension::Shards(shards) = own { Some(shards) } else { None })
    }

    pub(crate) fn shards_mut(&mut self) -> Option<&mut Shards> {
        self.extensions
            .iter_mut()
            .find_map(|own| if let Extension::Shards(shards) = own { Some(shards) } else { None })
    }

    /// That of an index with the same columns and keys, which is just this one shard, or none if that has no answers.
    pub(crate) fn listing(&self, shard: Shard, are_apart: bool) -> Self {
        let mut variables = self.variables.clone();
        for variable in &mut variables {
            variable.len = 0;
            variable.values = match variable.values {
                Values::Texts { longest, .. } => {
                    Values::Texts { offsets: Field::Linear { stride: 0 }, bytes: 0, longest, slots: None }
                }
                _ => Values::Range { min: 0 },
            };
        }
        let shards = Vec::from_iter((shard.count > 0).then_some(shard));
        let weights = self.weights().map(|own| {
            let scales = own.scales.iter().take(shards.len()).cloned().collect();
            Extension::Weights(Weights { expression: own.expression.clone(), scales, trees: Vec::new() })
        });
        Self {
            count: self.count,
            has_duplicates: true,
            tables: vec![Table { offset: 0, records: 0, record_bits: 8 }],
            variables,
            columns: self.columns.clone(),
            keys: self.keys.clone(),
            extensions: [Extension::Shards(Shards { are_apart, shards })]
                .into_iter()
                .chain(weights)
                .collect(),
            ..Self::default()
        }
    }

    /// Puts the shards of another listing after its own. `None` if the answers are then too many.
    pub(crate) fn append(&mut self, later: &Self) -> Option<()> {
        self.count = self.count.checked_add(later.count).filter(|&count| count < u128::MAX)?;
        for (own, theirs) in self.variables.iter_mut().zip(&later.variables) {
            if let (Values::Texts { longest, .. }, Values::Texts { longest: other, .. }) =
                (&mut own.values, &theirs.values)
            {
                *longest = *other.max(longest);
            }
        }
        if let Some(weights) = self.weights_mut() {
            weights.scales.extend_from_slice(&later.weights()?.scales);
        }
        self.shards_mut()?.shards.extend_from_slice(&later.shards()?.shards);
        Some(())
    }
}
