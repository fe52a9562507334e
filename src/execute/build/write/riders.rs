//! Packing the values of riders in the order of their layers' rows.

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::{
    execute::{
        build::{
            Layers,
            rider::{Rider, RiderValues},
        },
        relation::{Texts, gather},
    },
    format::{
        Body, Numbers,
        manifest::{Values, Variable},
    },
    plan::conjunctive::Var,
    table::chunk::Strings,
};

/// A rider, and the number of its value in each row of its layer.
pub(super) struct InOrder {
    rider: Rider,
    numbers: Vec<u32>,
}

/// Leaves in the layers only the code that a file has for a rider: 1 for NULL, and else 0.
pub(super) fn take_out(mut riders: BTreeMap<Var, Rider>, layers: &mut Layers) -> BTreeMap<Var, InOrder> {
    let mut taken = BTreeMap::new();
    for rows in layers.layers.iter_mut().map(|layer| &mut layer.rows) {
        for (variable, column) in rows.variables.iter().zip(&mut rows.columns) {
            let Some(rider) = riders.remove(variable) else { continue };
            let is_null = column.par_iter().map(|&number| u32::from(number == rider.len)).collect();
            taken.insert(*variable, InOrder { rider, numbers: std::mem::replace(column, is_null) });
        }
    }
    taken
}

impl InOrder {
    pub(super) fn likely_bytes(&self) -> usize {
        match &self.rider.values {
            RiderValues::Numbers { .. } => size_of::<u64>() * self.numbers.len(),
            RiderValues::Texts(lists) => {
                size_of_val(&self.numbers[..]) + lists.iter().map(|list| list.text.len()).sum::<usize>()
            }
        }
    }

    /// A row that is NULL gets the least number, or the empty text.
    pub(super) fn pack(self, body: &mut Body<'_>, name: &str) -> Variable {
        let Self { rider, numbers } = self;
        let values = match rider.values {
            RiderValues::Numbers { min, mut offsets } => {
                offsets.push(0);
                Values::Numbers {
                    min,
                    offsets: body.list(Numbers::U64(&gather(&offsets, &numbers))),
                    slots: None,
                }
            }
            RiderValues::Texts(lists) => {
                let empty = Strings::from_iter([""]);
                let texts = Texts::new(lists.iter().chain([&empty]));
                let (task_bytes, starts) = texts.measure(&numbers);
                let longest = starts.par_windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or(0) as u32;
                let offsets = body.list(Numbers::U64(&starts));
                drop(starts);
                let bytes = body.bytes_from(&task_bytes, |task, room| texts.copy(&numbers, task, room));
                Values::Texts { offsets, bytes, longest, slots: None }
            }
        };
        Variable {
            name: name.to_owned(),
            value_type: rider.value_type.into(),
            descending: false,
            nulls_first: false,
            len: numbers.len() as u32,
            values,
        }
    }
}
