//! A typed `SELECT` as a conjunctive query. Variables are numbered as the query first mentions them.

use super::{
    equalities::{self, Class},
    factors::factors_of,
    ranked_sums::ranked_sum,
};
use crate::{
    base::{error::Result, text::quoted, work::limits},
    plan::{
        conjunctive::{
            Atom, Binding, Definition, Fd, Key, Member, Output, Query, Var, VarSet, Variable, Weight,
        },
        elimination::Goal,
    },
    query::{
        names::{Names, identifier},
        statement::{ColumnRef, Expression, Select, SortKey, Source, Statement},
    },
    value::{
        Direction, Type,
        expr::{Expr, Operation},
        sum::Sum,
    },
};

/// What the conjunctive query is wanted for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// An index, which is planned for [`Goal::Access`].
    Index,
    /// Selection or ranking, which need a key's order but not its values.
    Order,
    /// What the parts of a signed sum have in common. The reader has no formulas for them, so a sum is any expression.
    Parts,
    /// The same, where one source is a set operation, whose columns may come from several tables.
    SetParts,
    /// Aggregates, which read nothing later, so every output is computed.
    Groups,
}

impl Purpose {
    pub(crate) fn of(goal: Goal) -> Self {
        if goal == Goal::Access { Self::Index } else { Self::Order }
    }
}

pub(crate) fn conjunctive(statement: &Statement, select: &Select, purpose: Purpose) -> Result<Query> {
    with_meanings(statement, select, purpose).map(|(query, _)| query)
}

/// The query, and the expression that each of its variables stands for.
pub(crate) fn with_meanings(
    statement: &Statement,
    select: &Select,
    purpose: Purpose,
) -> Result<(Query, Vec<Expression>)> {
    limits::QUERY_COLUMNS.check(select.outputs.len().max(select.keys.len()))?;
    let atom = |source: &Source| Atom {
        table: source.table,
        alias: source.alias.clone(),
        bindings: Vec::new(),
        filters: Vec::new(),
    };
    let mut numbering = Numbering {
        names: Names { statement, select },
        purpose,
        classes: equalities::classes(&select.conditions),
        known: Vec::new(),
        meanings: Vec::new(),
        query: Query {
            text: statement.text.clone(),
            is_rule: statement.is_rule,
            distinct: select.is_distinct,
            atoms: select.sources.iter().map(atom).collect(),
            variables: Vec::new(),
            conditions: Vec::new(),
            outputs: Vec::new(),
            keys: Vec::new(),
            weight: None,
            fds: Vec::new(),
            declared_fds: 0,
        },
    };
    numbering.outputs()?;
    numbering.keys()?;
    numbering.conditions()?;
    numbering.weight()?;
    numbering.dependencies()?;
    Ok((numbering.query, numbering.meanings))
}

/// Whether it is a text of several tables that an index need not store.
pub(crate) fn can_be_computed_on_reading(expression: &Expression) -> bool {
    expression.column_type() == Type::Text && expression.sources().len() > 1 && expression.is_storable()
}

struct Numbering<'a> {
    names: Names<'a>,
    purpose: Purpose,
    classes: Vec<Class>,
    /// The expressions that have a variable, and the column of each that is loaded.
    known: Vec<(Expression, Var, Option<Member>)>,
    meanings: Vec<Expression>,
    query: Query,
}

impl Numbering<'_> {
    fn outputs(&mut self) -> Result<()> {
        for output in self.names.select.outputs.iter().filter(|own| !own.is_weight) {
            let variable = self.variable(&output.expression, self.names.unique_alias(output))?;
            let column = self
                .known
                .iter()
                .find(|(known, ..)| *known == output.expression)
                .and_then(|(.., column)| *column);
            self.query.variables[variable].must_be_stored |= self.purpose == Purpose::Groups;
            self.query.outputs.push(Output { name: output.name.clone(), variable, column });
        }
        // Among distinct answers, what is computed from other columns than the selected ones tells answers apart.
        let selected = self.query.selected();
        if self.names.select.is_distinct {
            for variable in selected.iter() {
                self.query.variables[variable].must_be_stored |=
                    !self.query.operands(variable).is_subset(&selected);
            }
        }
        Ok(())
    }

    /// Each factor is a variable of its own, even if it is just a column that has one.
    fn weight(&mut self) -> Result<()> {
        let select = self.names.select;
        let Some(output) = select.outputs.iter().find(|own| own.is_weight && self.purpose != Purpose::Order)
        else {
            return Ok(());
        };
        let mut factors = Vec::new();
        for factor in factors_of(select, self.purpose == Purpose::SetParts) {
            if let Some(own) = factor.value_type.filter(|own| !own.is_numeric() && *own != Type::Boolean) {
                let problem = format!("the weight must be a number, but this is {}", own.in_words());
                return Err(factor.written.place.error(&self.query.text, problem));
            }
            let keeps_columns = factor.sources().len() < 2 || self.purpose == Purpose::SetParts;
            let definition = Definition::Expression(self.over_variables(&factor, keeps_columns)?);
            let variable = self.add(&factor, None, definition)?;
            self.query.variables[variable].must_be_stored = true;
            factors.push(variable);
        }
        self.query.weight = Some(Weight { text: output.expression.text(), factors });
        Ok(())
    }

    fn keys(&mut self) -> Result<()> {
        for key in &self.names.select.keys {
            self.check_is_selected(&key.expression)?;
            let key = match self.ranked(key)? {
                Some(key) => key,
                None => Key { variable: self.variable(&key.expression, None)?, direction: key.direction },
            };
            self.query.variables[key.variable].must_be_stored |= !self.query.is_sum(key.variable);
            self.query.keys.push(key);
        }
        for key in self.query.keys.iter().rev() {
            self.query.variables[key.variable].direction = key.direction;
        }
        Ok(())
    }

    /// Among distinct answers, a column that is not selected has no one value to sort by.
    fn check_is_selected(&self, key: &Expression) -> Result<()> {
        if !self.query.distinct {
            return Ok(());
        }
        let Some(missing) = self.unselected_in(key) else { return Ok(()) };
        let why = if self.query.is_rule {
            "is not in the head of the rule"
        } else {
            "is not selected, as it must be under DISTINCT"
        };
        Err(key.written.place.error(&self.query.text, format!("{} {why}", quoted(&self.names.sql(missing)))))
    }

    fn unselected_in<'e>(&self, expression: &'e Expression) -> Option<&'e Expression> {
        match self.find(expression) {
            Some(variable) if self.query.selected().contains(variable) => None,
            _ if expression.as_leaf().is_some() => Some(expression),
            _ => expression.arguments.iter().find_map(|argument| self.unselected_in(argument)),
        }
    }

    /// The sum across tables that stands in for a key, if there is one and the key is no plain sum.
    fn ranked(&mut self, key: &SortKey) -> Result<Option<Key>> {
        let is_wanted = self.purpose == Purpose::Order
            && key.expression.sources().len() > 1
            && as_plain_sum(&key.expression).is_none();
        if !is_wanted {
            return Ok(None);
        }
        let Some((sum, falls)) = ranked_sum(&key.expression) else { return Ok(None) };
        if self.query.distinct
            && sum.operands().any(|term| term.as_leaf().is_none() || self.unselected_in(term).is_some())
        {
            return Ok(None);
        }
        let terms = sum.terms.iter().map(|&(coefficient, term)| Ok((coefficient, self.loaded(term, None)?)));
        let sum = Sum { terms: terms.collect::<Result<_>>()?, constant: sum.constant };
        let variable = self.add(&key.expression, None, Definition::Sum(sum))?;
        Ok(Some(Key {
            variable,
            direction: Direction { descending: key.direction.descending != falls, ..key.direction },
        }))
    }

    fn conditions(&mut self) -> Result<()> {
        let (joins, others): (Vec<_>, Vec<_>) = self
            .names
            .select
            .conditions
            .iter()
            .partition(|condition| equalities::as_join(condition).is_some());
        for join in joins {
            self.loaded(&join.arguments[0], None)?;
        }
        for condition in others {
            match condition.sources()[..] {
                [] => self.query.atoms[0].filters.push(condition.within_table()),
                [source] => self.query.atoms[source].filters.push(condition.within_table()),
                _ => {
                    let condition = self.condition_over_variables(condition)?;
                    self.query.conditions.push(condition);
                }
            }
        }
        Ok(())
    }

    fn dependencies(&mut self) -> Result<()> {
        let sources = &self.names.select.sources;
        for (atom, fd) in
            sources.iter().enumerate().flat_map(|(atom, source)| source.fds.iter().map(move |fd| (atom, fd)))
        {
            let mut variable = |&column: &usize| {
                let value_type =
                    fd.types.iter().find(|(own, _)| *own == column).map(|(_, value_type)| *value_type);
                self.loaded(&Expression::column(atom, column).with_type(value_type), None)
            };
            let fd = Fd {
                atom,
                from: fd.from.iter().map(&mut variable).collect::<Result<_>>()?,
                to: variable(&fd.to)?,
            };
            self.query.fds.push(fd);
        }
        self.query.declared_fds = self.query.fds.len();

        // A row's number determines the row, and columns determine what is computed from them.
        for (expression, variable, member) in &self.known {
            let Some(Member { atom, .. }) = *member else { continue };
            let fds: Vec<Fd> = match expression.as_leaf() {
                Some(column) if self.names.statement.is_rowid(sources[atom].table, column.column) => {
                    let others = self.query.atoms[atom].variables().without(*variable);
                    others.iter().map(|to| Fd { atom, from: VarSet::of(*variable), to }).collect()
                }
                Some(_) => continue,
                None => {
                    let operands =
                        expression.leaves().into_iter().map(|column| self.find(&Expression::leaf(column)));
                    let from = operands.collect::<Option<VarSet>>().filter(|from| !from.contains(*variable));
                    from.map(|from| Fd { atom, from, to: *variable }).into_iter().collect()
                }
            };
            self.query.fds.extend(fds);
        }
        Ok(())
    }

    fn find(&self, expression: &Expression) -> Option<Var> {
        self.known.iter().find(|(known, ..)| known == expression).map(|(_, variable, _)| *variable)
    }

    fn is_loaded(&self, expression: &Expression) -> bool {
        expression.as_leaf().is_some() || self.classes.iter().any(|class| class.sides.contains(expression))
    }

    /// The variable of an output or a key.
    fn variable(&mut self, expression: &Expression, alias: Option<&str>) -> Result<Var> {
        let keeps_sums =
            matches!(self.purpose, Purpose::Index | Purpose::Order) && !self.is_loaded(expression);
        let sum = if keeps_sums { as_plain_sum(expression) } else { None };
        let Some(sum) = sum else {
            return self.operand(expression, alias);
        };
        let terms = sum.terms.iter().map(|&(coefficient, term)| Ok((coefficient, self.loaded(term, None)?)));
        let definition =
            Definition::Sum(Sum { terms: terms.collect::<Result<_>>()?, constant: sum.constant });
        self.computed(expression, alias, definition)
    }

    /// As [`Self::variable`], but of the expression's very type, which a sum's need not be.
    fn operand(&mut self, expression: &Expression, alias: Option<&str>) -> Result<Var> {
        let is_safe_in_one_table =
            expression.sources().len() < 2 && !expression.nodes().any(Expression::may_fail);
        // Loaded, it would lie in the first table only, and the keys of the groups might span two.
        let is_constant_key =
            expression.is_closed() && self.names.select.keys.iter().any(|key| key.expression == *expression);
        let is_loaded_for_groups =
            self.purpose == Purpose::Groups && is_safe_in_one_table && !is_constant_key;
        if self.is_loaded(expression) || is_loaded_for_groups {
            return self.loaded(expression, alias);
        }
        let definition = Definition::Expression(self.over_variables(
            expression,
            expression.sources().len() < 2 || self.purpose == Purpose::SetParts,
        )?);
        self.computed(expression, alias, definition)
    }

    fn computed(
        &mut self,
        expression: &Expression,
        alias: Option<&str>,
        definition: Definition,
    ) -> Result<Var> {
        let is_same = |variable: &Variable| {
            variable.definition == definition && variable.value_type == expression.column_type()
        };
        let variable = match self.query.variables.iter().position(is_same) {
            Some(variable) => variable,
            None => self.add(expression, alias, definition)?,
        };
        self.known.push((expression.clone(), variable, None));
        Ok(variable)
    }

    /// The variable of an expression within one table that is computed while loading, with all that it is joined to.
    fn loaded(&mut self, expression: &Expression, alias: Option<&str>) -> Result<Var> {
        if let Some((_, variable, _)) =
            self.known.iter().find(|(known, _, member)| member.is_some() && known == expression)
        {
            return Ok(*variable);
        }
        let class = self.classes.iter().find(|class| class.sides.contains(expression)).cloned();
        let Class { sides, nulls_match } =
            class.unwrap_or(Class { sides: vec![expression.clone()], nulls_match: true });
        let variable = self.query.variables.len();
        let mut members = Vec::new();
        for side in &sides {
            let atom = side.only_source().unwrap_or(0);
            let bindings = &mut self.query.atoms[atom].bindings;
            let member = Member { atom, binding: bindings.len() };
            let column_name =
                |column: ColumnRef| identifier(self.names.statement.column_name(self.names.select, column));
            let name = side.as_leaf().map_or_else(|| side.text(), column_name);
            bindings.push(Binding { name, content: side.within_table(), variable });
            self.known.push((side.clone(), variable, Some(member)));
            members.push(member);
        }
        let named = if self.query.is_rule { &sides[0] } else { expression };
        self.add(named, alias, Definition::Columns { members, nulls_match })?;
        let types = sides.iter().map(Expression::column_type);
        self.query.variables[variable].value_type =
            types.fold(expression.column_type(), |wide, own| wide.common(own).unwrap_or(wide));
        Ok(variable)
    }

    fn add(&mut self, expression: &Expression, alias: Option<&str>, definition: Definition) -> Result<Var> {
        limits::QUERY_COLUMNS.check(self.query.variables.len() + 1)?;
        let is_left_to_reader =
            self.names.select.leaves_texts_to_reader && can_be_computed_on_reading(expression);
        let must_be_stored = !is_left_to_reader
            && matches!(
                &definition,
                Definition::Expression(own) if own.column_type().is_kept_as_text() || !own.is_storable()
            );
        self.meanings.push(expression.clone());
        self.query.variables.push(Variable {
            name: alias.map_or_else(|| self.names.sql(expression), identifier),
            label: self.names.plain(expression),
            direction: Direction::default(),
            value_type: expression.column_type(),
            definition,
            must_be_stored,
        });
        Ok(self.query.variables.len() - 1)
    }

    /// The expression over variables. Unless `keeps_columns`, each part that lies within one table becomes one.
    fn over_variables(&mut self, expression: &Expression, keeps_columns: bool) -> Result<Expr<Var>> {
        let guarded = guarded_in(expression);
        expression.rebuilt(&mut |part| {
            let is_whole = !keeps_columns && can_be_hoisted(part, &guarded);
            if part.as_leaf().is_none() && !is_whole {
                return Ok(None);
            }
            let variable = self.operand(part, None)?;
            Ok(Some(self.leaf(variable, part)))
        })
    }

    /// As [`Self::over_variables`], but keeping what only shifts or scales a column, so that the column can be cut.
    fn condition_over_variables(&mut self, condition: &Expression) -> Result<Expr<Var>> {
        let guarded = guarded_in(condition);
        let sought: Vec<&Expression> = condition
            .nodes()
            .filter(|node| matches!(node.operation(), Some(Operation::Member(_))))
            .flat_map(|member| &member.arguments)
            .collect();
        condition.rebuilt(&mut |part| {
            let key = self.find(part).filter(|&variable| {
                part.only_source().is_some() && self.query.key_variables().contains(variable)
            });
            let follows_a_column =
                matches!(part.leaves()[..], [only] if part.follows(only)) && !sought.contains(&part);
            let variable = match key {
                Some(variable) => variable,
                None if part.as_leaf().is_some() || (can_be_hoisted(part, &guarded) && !follows_a_column) => {
                    self.operand(part, None)?
                }
                None => return Ok(None),
            };
            Ok(Some(self.leaf(variable, part)))
        })
    }

    /// A variable in place of an expression, whose type may be narrower.
    fn leaf(&self, variable: Var, expression: &Expression) -> Expr<Var> {
        let leaf = Expr::leaf(variable).with_type(Some(self.query.variables[variable].value_type));
        leaf.written_as(expression.written.clone()).cast_to(expression.column_type())
    }
}

/// The nodes that could fail, and that some rows never get to.
fn guarded_in(expression: &Expression) -> Vec<&Expression> {
    let is_conditional = |node: &&Expression| {
        matches!(
            node.operation(),
            Some(Operation::Case | Operation::Coalesce | Operation::And | Operation::Or)
        )
    };
    let branches = expression.nodes().filter(is_conditional).flat_map(|node| node.arguments.iter().skip(1));
    branches.flat_map(Expression::nodes).filter(|node| node.may_fail()).collect()
}

/// Whether a part of an expression can be computed for every row of one table.
fn can_be_hoisted(part: &Expression, guarded: &[&Expression]) -> bool {
    part.only_source().is_some()
        && !part.nodes().any(|node| guarded.iter().any(|&own| std::ptr::eq(own, node)))
}

/// The expression as a sum of numeric columns, if it is one.
fn as_plain_sum(expression: &Expression) -> Option<Sum<&Expression>> {
    let is_number = |term: &Expression| term.as_leaf().is_some() && term.column_type().is_numeric();
    expression.as_sum().filter(|sum| !sum.terms.is_empty() && sum.operands().all(is_number))
}
