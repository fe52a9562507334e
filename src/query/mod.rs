//! The query, and its two parsers.
//!
//! SQL and rules both become a [`Query`]: *atoms* (the uses of tables) whose columns are bound to
//! *variables*. Columns that must be equal share a variable, and every sum is a variable of its own.

mod dependency;
mod draft;
pub(crate) mod filter;
mod rule;
mod sql;
mod var_set;

pub(crate) use crate::place::Place;
pub(crate) use var_set::VarSet;

use crate::{
    Error, Result, limits,
    value::{Direction, sum::Sum},
};

/// An index into [`Query::variables`].
pub(crate) type Var = usize;

/// How the query names a table.
#[derive(Clone, Copy)]
pub(crate) struct TableName<'a> {
    pub text: &'a str,
    /// Only a quoted name may be the path of a file.
    pub quoted: bool,
}

/// What the parsers need to know of the sources.
pub(crate) trait Headers: Send {
    /// A number for the table, the same for all its uses, and its column names.
    fn table(&mut self, name: TableName<'_>) -> Result<(usize, Vec<String>)>;
}

#[derive(Clone, Debug)]
pub(crate) struct Query {
    pub text: String,
    pub is_rule: bool,
    /// Set semantics: equal answers count once.
    pub distinct: bool,
    pub atoms: Vec<Atom>,
    pub variables: Vec<Variable>,
    pub outputs: Vec<Output>,
    /// The written order.
    pub keys: Vec<Key>,
    /// The declared functional dependencies.
    pub fds: Vec<Fd>,
}

#[derive(Clone, Debug)]
pub(crate) struct Atom {
    /// The number that [`Headers`] gave.
    pub table: usize,
    pub alias: String,
    /// The names of all the table's columns.
    pub columns: Vec<String>,
    /// The columns that the query needs, each with its variable.
    pub bindings: Vec<(usize, Var)>,
    pub filters: Vec<filter::Filter>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ColumnRef {
    pub atom: usize,
    pub column: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    /// As the user would write it in `ORDER BY`.
    pub name: String,
    /// What its column is called if it is hidden.
    pub label: String,
    /// That of its first key.
    pub direction: Direction,
    pub definition: Definition,
}

#[derive(Clone, Debug)]
pub(crate) enum Definition {
    /// Columns that must be equal. If there are several, none of them is NULL.
    Columns(Vec<ColumnRef>),
    Sum(Sum<Var>),
    /// The terms of another sum that are among these variables. Only planners make these.
    Share {
        sum: Var,
        terms: Vec<Var>,
    },
}

#[derive(Clone, Debug)]
pub(crate) struct Output {
    pub name: String,
    pub variable: Var,
    /// The column that was selected; its type may be narrower than its variable's.
    pub column: Option<ColumnRef>,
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
    /// Without `headers`, only a rule can be parsed.
    pub(crate) fn parse(text: &str, fds: &[String], headers: Option<&mut dyn Headers>) -> Result<Self> {
        limits::QUERY_BYTES.check(text.len())?;
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        let fds = fds.iter().map(|fd| dependency::WrittenFd::parse(fd)).collect::<Result<Vec<_>>>()?;
        let draft = match headers {
            _ if Self::looks_like_a_rule(text) => rule::parse(text, &fds, headers)?,
            Some(headers) => sql::parse(text, &fds, headers)?,
            None => return Err(Error::query("an SQL query needs its tables")),
        };
        draft.finish(text)
    }

    pub(crate) fn looks_like_a_rule(text: &str) -> bool {
        rule::starts(text.trim_start_matches('\u{feff}'))
    }

    pub(crate) fn name(&self, variable: Var) -> &str {
        &self.variables[variable].name
    }

    pub(crate) fn names(&self, variables: impl IntoIterator<Item = Var>) -> Vec<String> {
        variables.into_iter().map(|variable| self.name(variable).to_owned()).collect()
    }

    /// The variables that a sum adds up; none for any other variable.
    pub(crate) fn terms(&self, variable: Var) -> VarSet {
        match &self.variables[variable].definition {
            Definition::Columns(_) => VarSet::EMPTY,
            Definition::Sum(sum) => sum.operands().collect(),
            Definition::Share { terms, .. } => terms.iter().copied().collect(),
        }
    }

    /// Whether the variable stands for several columns, and so is never NULL.
    pub(crate) fn is_joined(&self, variable: Var) -> bool {
        matches!(&self.variables[variable].definition, Definition::Columns(members) if members.len() > 1)
    }

    pub(crate) fn sums(&self) -> impl Iterator<Item = Var> + '_ {
        (0..self.variables.len()).filter(|&variable| !self.terms(variable).is_empty())
    }

    pub(crate) fn selected(&self) -> VarSet {
        self.outputs.iter().map(|output| output.variable).collect()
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
        let atom = &self.atoms[atom];
        match atom.bindings.iter().find(|binding| binding.1 == variable) {
            Some(&(column, _)) if !self.is_rule => sql::identifier(&atom.columns[column]),
            _ => self.name(variable).to_owned(),
        }
    }

    /// An FD as the user would declare it.
    pub(crate) fn fd_text(&self, fd: &Fd) -> String {
        let from: Vec<String> = fd.from.iter().map(|variable| self.name_in(fd.atom, variable)).collect();
        let from = if from.is_empty() { "()".to_owned() } else { from.join(", ") };
        format!("{}: {from} -> {}", sql::identifier(&self.atoms[fd.atom].alias), self.name_in(fd.atom, fd.to))
    }

    pub(crate) fn has_self_join(&self) -> bool {
        self.atoms
            .iter()
            .enumerate()
            .any(|(at, atom)| self.atoms[..at].iter().any(|other| other.table == atom.table))
    }
}

impl Atom {
    pub(crate) fn variables(&self) -> VarSet {
        self.bindings.iter().map(|binding| binding.1).collect()
    }
}
