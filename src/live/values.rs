//! What the reach knows of some rows: for some of their columns and parameters, values among which theirs are.

use std::{collections::BTreeMap, rc::Rc};

use crate::value::Type;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Port {
    Column(usize),
    /// What a correlated table reads of the query around it.
    Parameter(usize),
}

/// A port that is left out may have any value.
pub(super) type Known = BTreeMap<Port, Values>;

/// They are read only if rows are looked up by them.
#[derive(Clone)]
pub(super) struct Values {
    pub origins: Vec<Origin>,
    pub nulls: Nulls,
}

/// One slot of some rows of a kept table.
#[derive(Clone)]
pub(super) struct Origin {
    pub table: usize,
    pub slot: usize,
    pub rows: Rc<[u32]>,
}

/// Each allows all that those before it do.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Nulls {
    Never,
    AsInTheRows,
    Too,
}

impl Values {
    /// Those that the other side of an equality has.
    pub(super) fn equated(&self, nulls_match: bool) -> Self {
        Self { nulls: if nulls_match { self.nulls } else { Nulls::Never }, ..self.clone() }
    }
}

/// What is known of all these rows together. `None` if there are none.
pub(super) fn united(all: impl IntoIterator<Item = Known>) -> Option<Known> {
    all.into_iter().reduce(|mut both, mut other| {
        both.retain(|port, own| {
            other.remove(port).is_some_and(|Values { origins, nulls }| {
                let is_new = |new: &Origin| {
                    !own.origins.iter().any(|old| old.slot == new.slot && Rc::ptr_eq(&old.rows, &new.rows))
                };
                let new = Vec::from_iter(origins.into_iter().filter(is_new));
                own.origins.extend(new);
                own.nulls = own.nulls.max(nulls);
                true
            })
        });
        both
    })
}

/// Only its parameters, and so many first columns.
pub(super) fn up_to(columns: usize, mut known: Known) -> Known {
    known.retain(|&port, _| !matches!(port, Port::Column(column) if column >= columns));
    known
}

/// Whether values of these types are equal exactly if their cells are. Floats have two zeros.
pub(super) fn spell_alike(a: Type, b: Type) -> bool {
    let is_whole = |own: Type| matches!(own, Type::Integer | Type::Decimal { scale: 0 });
    (a == b && a != Type::Float && !a.is_list()) || (is_whole(a) && is_whole(b))
}
