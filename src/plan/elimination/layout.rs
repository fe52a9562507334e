//! What the user sees of a plan: the full order, the hidden columns, and what `rank` must be given.

use super::Elimination;
use crate::plan::conjunctive::{Definition, Fd, Key, Query, Var, VarSet};

/// How `rank` works out a variable that it is not given.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Derivation {
    Lookup(Fd),
    Computed(Var),
}

#[derive(Clone, Debug)]
pub(crate) struct Layout {
    /// The variables of the layers, in the order that they sort by. FDs may have rearranged it.
    pub stored: Vec<Var>,
    /// The full order: the written keys, then the tie-breakers.
    pub keys: Vec<Key>,
    /// The hidden columns, each with whether `rank` needs it.
    pub hidden: Vec<(Var, bool)>,
    /// Each reads only what is given or derived before it.
    pub derivations: Vec<Derivation>,
}

impl Layout {
    /// `fds` are all that are known to hold, whether or not the plan uses them.
    pub(crate) fn new(query: &Query, plan: &Elimination, fds: &[Fd]) -> Self {
        let stored = plan.stored().into_iter().filter(|own| !query.factors().contains(own)).collect();
        Self::of(query, stored, fds, |earlier| plan.shape.closure(earlier))
    }

    /// Where the keys are the full order, as they are for a signed sum. That also stores the factors, so that its parts agree in their codes.
    pub(crate) fn of_keys(query: &Query) -> Self {
        let mut stored: Vec<Var> = Vec::new();
        for key in &query.keys {
            if !stored.contains(&key.variable) {
                stored.push(key.variable);
            }
        }
        let mut layout = Self::of(query, stored, &[], |earlier| earlier);
        layout.stored.extend(query.factors());
        layout
    }

    /// `closure` gives what some variables determine.
    fn of(query: &Query, stored: Vec<Var>, fds: &[Fd], closure: impl Fn(VarSet) -> VarSet) -> Self {
        let is_stored: VarSet = stored.iter().copied().collect();
        let selected = query.selected();
        let written = query.key_variables();
        let (needed, derivations) = derive(query, is_stored, &stored, fds);

        let mut keys = query.keys.clone();
        let mut hidden = Vec::new();
        let mut earlier = VarSet::EMPTY;
        for &variable in &stored {
            // What only an FD brought into the order breaks no tie, so the user never learns of it.
            let is_implied = closure(earlier).contains(variable);
            let is_visible = !is_implied || (selected | written | needed).contains(variable);
            if is_visible && !written.contains(variable) {
                keys.push(Key { variable, direction: query.variables[variable].direction });
            }
            if is_visible && !selected.contains(variable) {
                hidden.push((variable, needed.contains(variable)));
            }
            earlier.insert(variable);
        }
        hidden.sort_by_key(|&(variable, _)| keys.iter().position(|key| key.variable == variable));
        Self { stored, keys, hidden, derivations }
    }

    /// The full order, as the text after `ORDER BY`.
    pub(crate) fn order_text(&self, query: &Query) -> String {
        self.keys.iter().map(|&key| query.key_text(key)).collect::<Vec<_>>().join(", ")
    }
}

/// The stored variables that the selected ones do not determine, and how the rest follow.
fn derive(query: &Query, is_stored: VarSet, stored: &[Var], fds: &[Fd]) -> (VarSet, Vec<Derivation>) {
    let is_storable = |variable: Var| {
        !matches!(
            &query.variables[variable].definition,
            Definition::Expression(own) if !own.is_storable()
        )
    };
    let computed = query.computed().filter(|&variable| {
        query.operands(variable).with(variable).is_subset(&is_stored) && is_storable(variable)
    });
    let rules: Vec<(VarSet, Var, Derivation)> = computed
        .map(|variable| (query.operands(variable), variable, Derivation::Computed(variable)))
        .chain(fds.iter().map(|&fd| (fd.from, fd.to, Derivation::Lookup(fd))))
        .collect();
    let mut known = query.selected() & is_stored;
    let mut needed = VarSet::EMPTY;
    let mut applied = Vec::new();
    loop {
        if let Some(rule @ (_, to, _)) =
            rules.iter().find(|(from, to, _)| !known.contains(*to) && from.is_subset(&known))
        {
            known.insert(*to);
            applied.push(rule);
        } else if let Some(&variable) = stored.iter().find(|&&variable| !known.contains(variable)) {
            known.insert(variable);
            needed.insert(variable);
        } else {
            break;
        }
    }
    let mut wanted = is_stored;
    let mut derivations = Vec::new();
    for &(from, to, derivation) in applied.into_iter().rev() {
        if wanted.contains(to) {
            wanted |= from;
            derivations.insert(0, derivation);
        }
    }
    (needed, derivations)
}
