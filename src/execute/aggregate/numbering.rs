//! Which rows of a batch agree in some columns.

use foldhash::HashMap;

use crate::table::{
    batch::Cells,
    chunk::{Entries, NULL},
};

/// A table with a cell for each combination of ids is used up to so many cells for each row.
const CELLS_A_ROW: u64 = 8;

/// The groups of a batch, numbered as they first come. Equal values with different ids may be in different groups.
pub(super) struct GroupNumbers {
    pub of_rows: Vec<u32>,
    /// The first row of each group.
    pub firsts: Vec<u32>,
}

impl GroupNumbers {
    pub(super) fn new(keys: &[Cells], len: usize) -> Self {
        let mut combined = vec![0u64; len];
        // All of `combined` are below this.
        let mut size = 1u64;
        for key in keys {
            let interned = may_repeat_entries(key)
                .then(|| Cells::new(key.value_type, key.entries().interned(key.ids())));
            let key = interned.as_ref().unwrap_or(key);
            let null = key.entries().len();
            let own_size = u64::from(null) + 1;
            if size.checked_mul(own_size).is_none() {
                let earlier = Self::of_numbers(&combined, size);
                size = earlier.firsts.len() as u64;
                combined = earlier.of_rows.into_iter().map(u64::from).collect();
            }
            size *= own_size;
            combined
                .iter_mut()
                .zip(key.ids())
                .for_each(|(all, &id)| *all = *all * own_size + u64::from(id.min(null)));
        }
        Self::of_numbers(&combined, size)
    }

    fn of_numbers(numbers: &[u64], size: u64) -> Self {
        let mut firsts = Vec::new();
        let mut group_in = |cell: &mut u32, row: usize| {
            if *cell == NULL {
                *cell = firsts.len() as u32;
                firsts.push(row as u32);
            }
            *cell
        };
        let rows = numbers.iter().enumerate();
        let of_rows = if size <= CELLS_A_ROW * numbers.len() as u64 {
            let mut cells = vec![NULL; size as usize];
            rows.map(|(row, &number)| group_in(&mut cells[number as usize], row)).collect()
        } else {
            let mut cells: HashMap<u64, u32> = HashMap::default();
            rows.map(|(row, &number)| group_in(cells.entry(number).or_insert(NULL), row)).collect()
        };
        Self { of_rows, firsts }
    }
}

/// A page with no dictionary has an entry for each row, whether or not they differ.
fn may_repeat_entries(key: &Cells) -> bool {
    !matches!(key.entries(), Entries::Range { .. }) && key.entries().len() as usize > key.ids().len() / 2
}
