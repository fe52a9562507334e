//! The query that the core plans and builds.
//!
//! A [`Query`] is *atoms* (the uses of tables) whose columns are bound to *variables*. Columns that must be equal
//! share a variable, and every expression that is selected or sorted by is a variable of its own.

mod var_set;

use std::{collections::BTreeSet, sync::Arc};

pub(crate) use var_set::VarSet;

use crate::{
    query::names::identifier,
    value::{
        Direction, Type, Value,
        expr::{Expr, Operation, functions::Storing, row_set::LARGEST_STORED_SET},
        sum::Sum,
    },
};

/// An index into [`Query::variables`].
pub(crate) type Var = usize;

#[derive(Clone, Debug)]
pub(crate) struct Query {
    pub text: Arc<str>,
    pub is_rule: bool,
    /// Set semantics: equal answers count once.
    pub distinct: bool,
    pub atoms: Vec<Atom>,
    pub variables: Vec<Variable>,
    /// The conditions across atoms that are no equalities.
    pub conditions: Vec<Expr<Var>>,
    pub outputs: Vec<Output>,
    /// The written order.
    pub keys: Vec<Key>,
    pub weight: Option<Weight>,
    /// The functional dependencies that hold on any rows: the declared ones, and then those that need no check.
    pub fds: Vec<Fd>,
    pub declared_fds: usize,
}

/// What each answer weighs in a sample.
#[derive(Clone, Debug)]
pub(crate) struct Weight {
    pub text: String,
    /// They come last in the order, and are neither keys nor columns. So they only tell the copies of an answer apart.
    pub factors: Vec<Var>,
}

/// Its expressions are over the columns of its table.
#[derive(Clone, Debug)]
pub(crate) struct Atom {
    pub table: usize,
    pub alias: String,
    pub bindings: Vec<Binding>,
    pub filters: Vec<Expr<usize>>,
}

/// A column of an atom: one of its table's, or one that is computed while loading.
#[derive(Clone, Debug)]
pub(crate) struct Binding {
    /// As an FD would name it.
    pub name: String,
    pub content: Expr<usize>,
    pub variable: Var,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Member {
    pub atom: usize,
    pub binding: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    /// As the user would write it in `ORDER BY`.
    pub name: String,
    /// What its column is called if it is hidden.
    pub label: String,
    /// That of its first key.
    pub direction: Direction,
    /// The rows may yet show that a sum needs a wider one.
    pub value_type: Type,
    pub definition: Definition,
    /// Whether it cannot be left to the reader to compute, even if it is no key.
    pub must_be_stored: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Definition {
    /// Columns that must be equal. Unless NULLs match, several columns are never NULL.
    Columns {
        members: Vec<Member>,
        nulls_match: bool,
    },
    Sum(Sum<Var>),
    /// The terms of another sum that are among these variables. Only planners make these.
    Share {
        sum: Var,
        terms: Vec<Var>,
    },
    /// Any other expression. Each of its operands lies within one atom.
    Expression(Expr<Var>),
}

#[derive(Clone, Debug)]
pub(crate) struct Output {
    pub name: String,
    pub variable: Var,
    /// The column that was selected; its type may be narrower than its variable's.
    pub column: Option<Member>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Key {
    pub variable: Var,
    pub direction: Direction,
}

/// A functional dependency: among the rows of `atom`, the variables `from` determine `to`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fd {
    pub atom: usize,
    pub from: VarSet,
    pub to: Var,
}

impl Query {
    pub(crate) fn name(&self, variable: Var) -> &str {
        &self.variables[variable].name
    }

    pub(crate) fn names(&self, variables: impl IntoIterator<Item = Var>) -> Vec<String> {
        variables.into_iter().map(|variable| self.name(variable).to_owned()).collect()
    }

    /// The variables that one is computed from; none for a column or a constant.
    pub(crate) fn operands(&self, variable: Var) -> VarSet {
        match &self.variables[variable].definition {
            Definition::Columns { .. } => VarSet::EMPTY,
            Definition::Sum(sum) => sum.operands().collect(),
            Definition::Share { terms, .. } => terms.iter().copied().collect(),
            Definition::Expression(expression) => expression.variables(),
        }
    }

    /// Whether the variable stands for several columns.
    pub(crate) fn is_joined(&self, variable: Var) -> bool {
        matches!(
            &self.variables[variable].definition,
            Definition::Columns { members, .. } if members.len() > 1
        )
    }

    /// Whether a row with NULL for it joins with nothing.
    pub(crate) fn rejects_null(&self, variable: Var) -> bool {
        self.is_joined(variable)
            && matches!(self.variables[variable].definition, Definition::Columns { nulls_match: false, .. })
    }

    pub(crate) fn never_null(&self) -> VarSet {
        (0..self.variables.len()).filter(|&variable| self.rejects_null(variable)).collect()
    }

    pub(crate) fn is_sum(&self, variable: Var) -> bool {
        matches!(self.variables[variable].definition, Definition::Sum(_))
    }

    pub(crate) fn is_column(&self, variable: Var) -> bool {
        matches!(self.variables[variable].definition, Definition::Columns { .. })
    }

    /// The variables that are no columns.
    pub(crate) fn computed(&self) -> impl Iterator<Item = Var> + '_ {
        (0..self.variables.len()).filter(|&variable| !self.is_column(variable))
    }

    pub(crate) fn selected(&self) -> VarSet {
        self.outputs.iter().map(|output| output.variable).collect()
    }

    pub(crate) fn factors(&self) -> &[Var] {
        self.weight.as_ref().map_or(&[], |weight| &weight.factors)
    }

    pub(crate) fn key_variables(&self) -> VarSet {
        self.keys.iter().map(|key| key.variable).collect()
    }

    /// A key as `ORDER BY` spells it.
    pub(crate) fn key_text(&self, key: Key) -> String {
        format!("{}{}", self.name(key.variable), key.direction.suffix())
    }

    /// What a variable is called within one atom: its column there, or in a rule, itself.
    pub(crate) fn name_in(&self, atom: usize, variable: Var) -> String {
        let binding = self.atoms[atom].bindings.iter().find(|binding| binding.variable == variable);
        match binding {
            Some(binding) if !self.is_rule => binding.name.clone(),
            _ => self.name(variable).to_owned(),
        }
    }

    /// An FD as the user would declare it.
    pub(crate) fn fd_text(&self, fd: &Fd) -> String {
        let from: Vec<String> = fd.from.iter().map(|variable| self.name_in(fd.atom, variable)).collect();
        let from = if from.is_empty() { "()".to_owned() } else { from.join(", ") };
        format!("{}: {from} -> {}", identifier(&self.atoms[fd.atom].alias), self.name_in(fd.atom, fd.to))
    }

    pub(crate) fn has_self_join(&self) -> bool {
        self.atoms
            .iter()
            .enumerate()
            .any(|(at, atom)| self.atoms[..at].iter().any(|other| other.table == atom.table))
    }
}

impl Atom {
    pub(crate) fn contents(&self) -> Vec<&Expr<usize>> {
        self.bindings.iter().map(|binding| &binding.content).collect()
    }

    /// The first of its columns that is bound to a variable.
    pub(crate) fn content_of(&self, variable: Var) -> Option<&Expr<usize>> {
        self.bindings.iter().find(|binding| binding.variable == variable).map(|binding| &binding.content)
    }

    /// The columns of its table that its variables are computed from.
    pub(crate) fn bound_columns(&self) -> BTreeSet<usize> {
        self.bindings.iter().flat_map(|binding| binding.content.leaves()).collect()
    }

    pub(crate) fn variables(&self) -> VarSet {
        self.bindings.iter().map(|binding| binding.variable).collect()
    }
}

impl Expr<Var> {
    pub(crate) fn variables(&self) -> VarSet {
        self.nodes().filter_map(Self::as_leaf).collect()
    }
}

impl<L: Copy + Ord> Expr<L> {
    /// Whether it can be written into an index: it is small enough, has no constant of bytes, and calls only what may be.
    pub(crate) fn is_storable(&self) -> bool {
        self.nodes().all(|node| match node.operation() {
            Some(Operation::Member(set)) => {
                set.len() <= LARGEST_STORED_SET && !set.types().contains(&Type::Binary)
            }
            Some(Operation::Call(callee)) => callee.function.storing != Storing::Never,
            Some(Operation::Collate(_)) => false,
            _ => !matches!(node.as_constant(), Some(Value::Binary(_) | Value::List(_))),
        })
    }
}
