//! Random queries over small tables, and their answers by a naive join and sort.
//!
//! A value is a small number or NULL. Each variable's kind spells that number in some type, in a way
//! that keeps its order, and for numeric kinds its size.

use std::cmp::Ordering;

use joindex::{Join, Type};
use proptest::{collection::vec, option, prelude::*};

use super::Sandbox;

pub type Cell = Option<i64>;
const VARIABLES: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Integer,
    /// Too far apart for offsets from a minimum.
    Sparse,
    Decimal,
    Float,
    Text,
    Date,
    Timestamp,
}

impl Kind {
    pub fn spell(self, cell: Cell) -> String {
        let Some(number) = cell else { return "\\N".to_owned() };
        match self {
            Kind::Integer => number.to_string(),
            Kind::Sparse => (number * 1_000_000_007).to_string(),
            Kind::Decimal => format!("{number}.00"),
            Kind::Float => format!("{number}.0"),
            Kind::Text => ["A", "Zoe", "ann", "b-b", "z", "Å", "é", "世"][(number + 3) as usize].to_owned(),
            Kind::Date => format!("19{}-02-28", 70 + number),
            Kind::Timestamp => format!("2020-01-01 00:00:{}.5", 20 + number),
        }
    }

    fn value_type(self) -> Type {
        let name =
            ["integer", "integer", "decimal(9,2)", "float", "text", "date", "timestamp"][self as usize];
        name.parse().unwrap()
    }

    fn can_be_added(self) -> bool {
        matches!(self, Kind::Integer | Kind::Decimal | Kind::Float)
    }
}

#[derive(Clone, Debug)]
pub struct Key {
    /// Coefficients and variables.
    pub terms: Vec<(i64, usize)>,
    pub descending: bool,
    pub nulls_first: bool,
}

impl Key {
    pub fn compare(&self, a: Cell, b: Cell) -> Ordering {
        match (a, b) {
            (Some(a), Some(b)) => {
                if self.descending {
                    b.cmp(&a)
                } else {
                    a.cmp(&b)
                }
            }
            _ if self.nulls_first => a.is_some().cmp(&b.is_some()),
            _ => a.is_none().cmp(&b.is_none()),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Atom {
    variables: Vec<usize>,
    rows: Vec<Vec<Cell>>,
    /// The first so many columns determine the next, if there is one.
    key_columns: usize,
}

#[derive(Clone, Debug)]
pub struct Case {
    kinds: Vec<Kind>,
    atoms: Vec<Atom>,
    selected: Vec<usize>,
    selects_first_key: bool,
    pub keys: Vec<Key>,
    pub distinct: bool,
    declares_fds: bool,
}

/// An answer's keys, and its line.
pub type Answer = (Vec<Cell>, String);

pub fn cells() -> impl Strategy<Value = Cell> {
    option::weighted(0.9, -1..=2i64)
}

pub fn cases() -> impl Strategy<Value = Case> {
    use Kind::*;
    let kinds = vec(
        prop::sample::select(vec![Integer, Integer, Integer, Decimal, Float, Sparse, Text, Date, Timestamp]),
        VARIABLES,
    );
    let rows = prop_oneof![1 => vec(vec(cells(), 3), 0..3), 12 => vec(vec(cells(), 3), 4..15)];
    let atom = (vec(0..VARIABLES, 1..=3), rows, 1..=4usize).prop_map(|(variables, rows, key_columns)| Atom {
        variables,
        rows,
        key_columns,
    });
    let terms = prop_oneof![2 => vec((Just(1), 0..VARIABLES), 1), 1 => vec((prop::sample::select(vec![1, 1, -1, 3]), 0..VARIABLES), 2..=4)];
    let key = (terms, any::<bool>(), any::<bool>()).prop_map(|(terms, descending, nulls_first)| Key {
        terms,
        descending,
        nulls_first,
    });
    (kinds, vec(atom, 1..=4), vec(0..VARIABLES, 1..=5), vec(key, 0..=4), any::<[bool; 3]>()).prop_map(
        |(kinds, atoms, selected, keys, flags)| {
            Case {
                kinds,
                atoms,
                selected,
                keys,
                selects_first_key: flags[0],
                distinct: flags[1],
                declares_fds: flags[2],
            }
            .made_valid()
        },
    )
}

impl Case {
    fn made_valid(mut self) -> Self {
        let used: Vec<usize> = self.atoms.iter().flat_map(|atom| atom.variables.clone()).collect();
        self.selected
            .iter_mut()
            .filter(|variable| !used.contains(variable))
            .for_each(|variable| *variable = used[*variable % used.len()]);
        let sortable = if self.distinct { &self.selected } else { &used };
        for key in &mut self.keys {
            key.terms
                .iter_mut()
                .filter(|term| !sortable.contains(&term.1))
                .for_each(|term| term.1 = sortable[term.1 % sortable.len()]);
            if key.terms.len() > 1 {
                key.terms.retain(|term| self.kinds[term.1].can_be_added());
            }
        }
        self.keys.retain(|key| !key.terms.is_empty());
        for atom in &mut self.atoms {
            atom.rows.iter_mut().for_each(|row| row.truncate(atom.variables.len()));
            for at in (0..atom.rows.len()).filter(|_| atom.key_columns < atom.variables.len()) {
                let first = atom
                    .rows
                    .iter()
                    .find(|row| row[..atom.key_columns] == atom.rows[at][..atom.key_columns])
                    .unwrap();
                atom.rows[at][atom.key_columns] = first[atom.key_columns];
            }
        }
        self
    }

    pub fn reversed(mut self) -> Self {
        self.atoms.iter_mut().for_each(|atom| atom.rows.reverse());
        self
    }

    /// How a bound on the key is spelled.
    pub fn kind_of(&self, key: &Key) -> Kind {
        if let [(1, variable)] = key.terms[..] { self.kinds[variable] } else { Kind::Integer }
    }

    fn columns(&self, variable: usize) -> Vec<String> {
        let columns = self.atoms.iter().enumerate().flat_map(|(at, atom)| {
            atom.variables.iter().enumerate().map(move |(column, &own)| (at, column, own))
        });
        columns
            .filter(|column| column.2 == variable)
            .map(|(atom, column, _)| format!("t{atom}.c{column}"))
            .collect()
    }

    fn expression(&self, key: &Key) -> String {
        key.terms
            .iter()
            .map(|&(coefficient, variable)| format!("{coefficient} * {}", self.columns(variable)[0]))
            .collect::<Vec<_>>()
            .join(" + ")
    }

    /// The first key, if it is a sum and is selected too.
    fn selected_sum(&self) -> Option<&Key> {
        self.keys.first().filter(|key| self.selects_first_key && key.terms.len() > 1)
    }

    pub fn order_by(&self) -> String {
        let text = |key: &Key| {
            format!(
                "{}{}{}",
                self.expression(key),
                if key.descending { " DESC" } else { "" },
                if key.nulls_first { " NULLS FIRST" } else { "" }
            )
        };
        if self.keys.is_empty() {
            String::new()
        } else {
            format!("ORDER BY {}", self.keys.iter().map(text).collect::<Vec<_>>().join(", "))
        }
    }

    /// Writes the tables, and returns the query with this order.
    pub fn join(&self, sandbox: &Sandbox, order_by: &str) -> Join {
        let items = self
            .selected
            .iter()
            .map(|&variable| self.columns(variable).pop().unwrap())
            .chain(self.selected_sum().map(|sum| self.expression(sum)));
        let equalities = (0..VARIABLES).flat_map(|variable| {
            self.columns(variable).windows(2).map(|pair| pair.join(" = ")).collect::<Vec<_>>()
        });
        let mut join = sandbox.join(&format!(
            "SELECT {}{} FROM {} WHERE {} {order_by}",
            if self.distinct { "DISTINCT " } else { "" },
            items.collect::<Vec<_>>().join(", "),
            (0..self.atoms.len()).map(|atom| format!("t{atom}")).collect::<Vec<_>>().join(", "),
            equalities.chain(["true".to_owned()]).collect::<Vec<_>>().join(" AND "),
        ));
        for (at, atom) in self.atoms.iter().enumerate() {
            let names: Vec<String> = (0..atom.variables.len()).map(|column| format!("c{column}")).collect();
            let spell = |(&cell, &variable): (&Cell, &usize)| {
                cell.map_or(String::new(), |_| self.kinds[variable].spell(cell))
            };
            let rows = atom
                .rows
                .iter()
                .map(|row| row.iter().zip(&atom.variables).map(spell).collect::<Vec<_>>().join(",") + ",pad");
            sandbox.write_table(&format!("t{at}"), &(names.join(",") + ",pad"), rows);
            for (name, &variable) in names.iter().zip(&atom.variables) {
                join = join.column_type(format!("t{at}.{name}"), self.kinds[variable].value_type());
            }
            if self.declares_fds && atom.key_columns < names.len() {
                join = join.fd(format!(
                    "t{at}: {} -> {}",
                    names[..atom.key_columns].join(", "),
                    names[atom.key_columns]
                ));
            }
        }
        join
    }

    /// Sorted by the keys, and within ties by their lines.
    pub fn answers(&self) -> Vec<Answer> {
        let mut assignments: Vec<[Option<Cell>; VARIABLES]> = vec![[None; VARIABLES]];
        for atom in &self.atoms {
            let extend = |mut assignment: [Option<Cell>; VARIABLES], row: &Vec<Cell>| {
                let mut cells = atom.variables.iter().zip(row);
                cells
                    .all(|(&variable, &cell)| {
                        assignment[variable].replace(cell).is_none_or(|bound| bound == cell && cell.is_some())
                    })
                    .then_some(assignment)
            };
            assignments = assignments
                .iter()
                .flat_map(|&assignment| atom.rows.iter().filter_map(move |row| extend(assignment, row)))
                .collect();
        }
        let answer = |assignment: &[Option<Cell>; VARIABLES]| {
            let value = |key: &Key| {
                key.terms
                    .iter()
                    .map(|&(coefficient, variable)| Some(coefficient * assignment[variable].unwrap()?))
                    .sum::<Cell>()
            };
            let sum = self.selected_sum().map(|sum| {
                let has = |kind: &Kind| sum.terms.iter().any(|term| self.kinds[term.1] == *kind);
                [Kind::Float, Kind::Decimal].into_iter().find(has).unwrap_or(Kind::Integer).spell(value(sum))
            });
            let cells = self
                .selected
                .iter()
                .map(|&variable| self.kinds[variable].spell(assignment[variable].unwrap()));
            (self.keys.iter().map(value).collect(), cells.chain(sum).collect::<Vec<_>>().join(","))
        };
        let mut answers: Vec<Answer> = assignments.iter().map(answer).collect();
        answers.sort_by(|a, b| self.compare(&a.0, &b.0).then(a.1.cmp(&b.1)));
        if self.distinct {
            answers.dedup();
        }
        answers
    }

    /// On as many keys as both have.
    pub fn compare(&self, a: &[Cell], b: &[Cell]) -> Ordering {
        self.keys
            .iter()
            .zip(a)
            .zip(b)
            .map(|((key, &a), &b)| key.compare(a, b))
            .find(|ordering| ordering.is_ne())
            .unwrap_or(Ordering::Equal)
    }
}
