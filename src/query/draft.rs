//! What both parsers produce: a query in terms of columns, which becomes one in terms of variables.

use std::collections::BTreeMap;

use super::{Atom, ColumnRef, Definition, Fd, Key, Output, Place, Query, Var, Variable, sql::identifier};
use crate::{
    Result, limits,
    text::{quoted, same_ignoring_case, unused_name},
    value::{Decimal, Direction, sum::Sum},
};

/// A column, or a sum of columns.
pub(super) type Expression = Sum<ColumnRef>;

#[derive(Default)]
pub(super) struct Draft {
    pub is_rule: bool,
    pub distinct: bool,
    /// Their bindings are still empty.
    pub atoms: Vec<Atom>,
    pub equalities: Vec<(ColumnRef, ColumnRef)>,
    pub outputs: Vec<DraftOutput>,
    pub keys: Vec<(Expression, Direction, Place)>,
    pub fds: Vec<(usize, Vec<ColumnRef>, ColumnRef)>,
    /// The columns that go by a name of their own, with no table before it.
    pub short_names: BTreeMap<ColumnRef, String>,
}

pub(super) struct DraftOutput {
    pub alias: Option<String>,
    pub expression: Expression,
    pub place: Place,
}

impl Draft {
    pub(super) fn finish(self, text: &str) -> Result<Query> {
        limits::QUERY_COLUMNS.check(self.outputs.len().max(self.keys.len()))?;
        let mut numbering = Numbering::new(&self);
        let outputs = self.outputs.iter().zip(self.output_names()).map(|(output, name)| {
            let variable = numbering.expression(&output.expression, self.unique_alias(output))?;
            Ok(Output { name, variable, column: output.expression.lone_operand() })
        });
        let outputs = outputs.collect::<Result<Vec<_>>>()?;
        let keys = self.keys.iter().map(|(key, direction, _)| {
            Ok(Key { variable: numbering.expression(key, None)?, direction: *direction })
        });
        let keys = keys.collect::<Result<Vec<_>>>()?;
        for &(column, _) in &self.equalities {
            numbering.column(column, None)?;
        }
        let mut fds = Vec::new();
        for (atom, from, to) in &self.fds {
            let from = from.iter().map(|&column| numbering.column(column, None)).collect::<Result<_>>()?;
            fds.push(Fd { atom: *atom, from, to: numbering.column(*to, None)? });
        }

        let Numbering { mut variables, variable_of, .. } = numbering;
        for key in keys.iter().rev() {
            variables[key.variable].direction = key.direction;
        }
        let mut atoms = self.atoms.clone();
        for (column, variable) in variable_of {
            atoms[column.atom].bindings.push((column.column, variable));
        }
        let query = Query {
            text: text.to_owned(),
            is_rule: self.is_rule,
            distinct: self.distinct,
            atoms,
            variables,
            outputs,
            keys,
            fds,
        };
        if self.distinct {
            self.check_only_selected_columns_are_used(&query)?;
        }
        Ok(query)
    }

    /// Among distinct answers, a column that is not selected has no one value to sort by or add.
    fn check_only_selected_columns_are_used(&self, query: &Query) -> Result<()> {
        let selected = query.selected();
        let outputs =
            query.outputs.iter().zip(&self.outputs).map(|(output, draft)| (output.variable, draft.place));
        let keys = query.keys.iter().zip(&self.keys).map(|(key, draft)| (key.variable, draft.2));
        for (variable, place) in outputs.chain(keys) {
            let terms = query.terms(variable);
            let used = if terms.is_empty() { terms.with(variable) } else { terms };
            if let Some(missing) = (used - selected).iter().next() {
                let why = if self.is_rule {
                    "is not in the head of the rule"
                } else {
                    "is not selected, as it must be under DISTINCT"
                };
                return Err(place.error(&query.text, format!("{} {why}", quoted(query.name(missing)))));
            }
        }
        Ok(())
    }

    /// An output's alias, unless another output has it too.
    fn unique_alias<'a>(&self, output: &'a DraftOutput) -> Option<&'a str> {
        let aliases = || self.outputs.iter().filter_map(|other| other.alias.as_deref());
        output
            .alias
            .as_deref()
            .filter(|alias| aliases().filter(|other| same_ignoring_case(other, alias)).count() == 1)
    }

    fn column_name(&self, column: ColumnRef) -> &str {
        self.short_names.get(&column).unwrap_or(&self.atoms[column.atom].columns[column.column])
    }

    fn qualified_name(&self, column: ColumnRef, spell: fn(&str) -> String) -> String {
        format!("{}.{}", spell(&self.atoms[column.atom].alias), spell(self.column_name(column)))
    }

    /// The shortest name that means this column anywhere in the query.
    fn reference(&self, column: ColumnRef, spell: fn(&str) -> String) -> String {
        let shadows = |name: &str| {
            let others =
                self.outputs.iter().filter(|output| output.expression.lone_operand() != Some(column));
            others.filter_map(|output| output.alias.as_deref()).any(|alias| same_ignoring_case(alias, name))
        };
        match self.short_names.get(&column) {
            Some(name) if self.is_rule => name.clone(),
            Some(name) if !shadows(name) => spell(name),
            _ => self.qualified_name(column, spell),
        }
    }

    fn expression_text(&self, sum: &Expression, spell: fn(&str) -> String) -> String {
        let terms =
            sum.terms.iter().map(|&(coefficient, column)| (coefficient, Some(self.reference(column, spell))));
        let constant = (sum.constant != Decimal::ZERO).then_some((sum.constant, None));
        let mut text = String::new();
        for (number, name) in terms.chain(constant) {
            let signed = number.to_string();
            let magnitude = signed.trim_start_matches('-');
            text += match (text.is_empty(), number.units() < 0) {
                (true, false) => "",
                (true, true) => "-",
                (false, false) => " + ",
                (false, true) => " - ",
            };
            text += &match name {
                Some(name) if magnitude == "1" => name,
                Some(name) => format!("{magnitude} * {name}"),
                None => magnitude.to_owned(),
            };
        }
        text
    }

    /// Aliases and column names, qualified where they collide and numbered where they still do.
    fn output_names(&self) -> Vec<String> {
        let same = if self.is_rule { |a: &str, b: &str| a == b } else { same_ignoring_case };
        let plain_name = |output: &DraftOutput| match (&output.alias, output.expression.lone_operand()) {
            (Some(alias), _) => alias.clone(),
            (None, Some(column)) => self.column_name(column).to_owned(),
            (None, None) => self.expression_text(&output.expression, str::to_owned),
        };
        let plain: Vec<String> = self.outputs.iter().map(plain_name).collect();
        let mut names: Vec<String> = Vec::new();
        for (output, name) in self.outputs.iter().zip(&plain) {
            let collides =
                self.outputs.iter().zip(&plain).any(|(other, other_name)| {
                    same(name, other_name) && other.expression != output.expression
                });
            let name = match output.expression.lone_operand() {
                Some(column) if collides && output.alias.is_none() => {
                    self.qualified_name(column, str::to_owned)
                }
                _ => name.clone(),
            };
            names.push(unused_name(&name, |name| names.iter().any(|taken| same(taken, name))));
        }
        names
    }
}

/// Gives out variables in the order in which the query first mentions them.
struct Numbering<'a> {
    draft: &'a Draft,
    equal_to: BTreeMap<ColumnRef, Vec<ColumnRef>>,
    variable_of: BTreeMap<ColumnRef, Var>,
    variables: Vec<Variable>,
}

impl<'a> Numbering<'a> {
    fn new(draft: &'a Draft) -> Self {
        let mut equal_to: BTreeMap<ColumnRef, Vec<ColumnRef>> = BTreeMap::new();
        for &(a, b) in &draft.equalities {
            equal_to.entry(a).or_default().push(b);
            equal_to.entry(b).or_default().push(a);
        }
        Self { draft, equal_to, variable_of: BTreeMap::new(), variables: Vec::new() }
    }

    fn expression(&mut self, expression: &Expression, alias: Option<&str>) -> Result<Var> {
        if let Some(column) = expression.lone_operand() {
            return self.column(column, alias);
        }
        for column in expression.operands() {
            self.column(column, None)?;
        }
        let sum = expression.map(|column| self.variable_of[&column]);
        let is_same =
            |variable: &Variable| matches!(&variable.definition, Definition::Sum(known) if *known == sum);
        match self.variables.iter().position(is_same) {
            Some(variable) => Ok(variable),
            None => self.add(expression, alias, Definition::Sum(sum)),
        }
    }

    fn column(&mut self, column: ColumnRef, alias: Option<&str>) -> Result<Var> {
        if let Some(&variable) = self.variable_of.get(&column) {
            return Ok(variable);
        }
        let (mut members, mut pending) = (Vec::new(), vec![column]);
        while let Some(member) = pending.pop() {
            if self.variable_of.insert(member, self.variables.len()).is_none() {
                members.push(member);
                pending.extend(self.equal_to.get(&member).into_iter().flatten());
            }
        }
        members.sort_unstable();
        let named = if self.draft.is_rule { members[0] } else { column };
        self.add(&Sum::of(named), alias, Definition::Columns(members))
    }

    fn add(&mut self, expression: &Expression, alias: Option<&str>, definition: Definition) -> Result<Var> {
        limits::QUERY_COLUMNS.check(self.variables.len() + 1)?;
        self.variables.push(Variable {
            name: alias.map_or_else(|| self.draft.expression_text(expression, identifier), identifier),
            label: self.draft.expression_text(expression, str::to_owned),
            direction: Direction::default(),
            definition,
        });
        Ok(self.variables.len() - 1)
    }
}
