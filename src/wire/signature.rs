//! The types of a query's parameters and outputs, from its text and its tables alone. No row is read.
//!
//! A parameter takes the first type with which the operation around it can be typed: that of a neighbour, or else a usual one.
//! So in `score > $1` it has the type of `score`, and in `substr(name, $2)` it is an integer.

use std::collections::BTreeMap;

use super::{catalog, types::Field};
use crate::{
    base::error::{Error, Result},
    execute::aggregate::SumType,
    join::Prepared,
    query::{
        aggregate::{Aggregate, AggregateFunction},
        statement::{
            ColumnRef, Expression, OUTER, OuterJoin, ParameterUse, Rows, Select, Statement, SubqueryKind,
            TableId,
        },
        window::WindowFunction,
    },
    value::{
        ItemType, TimeUnit, Type,
        expr::{
            Operation,
            dialect::{Dialect, TO_NUMERIC},
            subtype::{ColumnType, Subtype, united},
            typing::Scope,
        },
    },
};

const MOST_NEIGHBOURS: usize = 16;
const USUAL_TYPES: [Type; 6] = [
    Type::Text,
    // A driver cuts a fraction off if it is asked for an integer.
    Type::Float,
    Type::Integer,
    Type::Timestamp { unit: TimeUnit::Microsecond, utc: true },
    Type::Duration { unit: TimeUnit::Microsecond },
    Type::Boolean,
];

pub(super) struct Signature {
    pub parameters: Vec<Type>,
    pub fields: Vec<Field>,
}

impl Signature {
    /// There is an entry in `declared` for each parameter.
    pub(super) fn of(query: &Prepared, declared: &[Option<Type>]) -> Result<Self> {
        let (statement, stored_names) = query.open_statement()?;
        if statement.open_parameters > declared.len() {
            return Err(Error::query("the operator ? is not supported; a parameter is written as $1"));
        }
        let is_list = |at: usize| statement.stand_ins.get(&at) == Some(&ParameterUse::List);
        let known = |(at, &declared): (usize, &Option<Type>)| match (declared, statement.stand_ins.get(&at)) {
            (Some(Type::List(item_type)), _) if is_list(at) => Some(item_type.get()),
            (Some(_), _) if !is_list(at) => declared,
            (_, Some(&ParameterUse::Value(own))) => Some(own),
            _ => statement.open_page.parameters().any(|own| own == at).then_some(Type::Integer),
        };
        let parameters = declared.iter().enumerate().map(known).collect();
        let mut typer = Typer { statement: &statement, stored_names, parameters, tables: BTreeMap::new() };
        let outputs = typer.select(&statement.root, &[])?;
        let whole = |(at, own): (usize, Option<Type>)| {
            let own = own.unwrap_or(Type::Text);
            ItemType::new(own).filter(|_| is_list(at)).map_or(own, Type::List)
        };
        let field = |(name, output): (&String, ColumnType)| Field {
            name: name.clone(),
            value_type: output.value_type,
        };
        Ok(Self {
            parameters: typer.parameters.into_iter().enumerate().map(whole).collect(),
            fields: statement.headings.iter().zip(outputs).map(field).collect(),
        })
    }
}

struct Typer<'s> {
    statement: &'s Statement,
    stored_names: Vec<String>,
    parameters: Vec<Option<Type>>,
    tables: BTreeMap<TableId, Vec<ColumnType>>,
}

fn plain(value_type: Type) -> ColumnType {
    ColumnType::new(value_type, Subtype::Plain, true)
}

fn some_value_of(column: ColumnType) -> Expression {
    Expression::null().with_type(column.has_values.then_some(column.value_type)).with_subtype(column.subtype)
}

impl<'s> Typer<'s> {
    /// `outer` has the types of what it reads of the query around it.
    fn table(&mut self, table: TableId, outer: &[ColumnType]) -> Result<Vec<ColumnType>> {
        if let Some(known) = self.tables.get(&table) {
            return Ok(known.clone());
        }
        let about = &self.statement.tables[table];
        let columns = match &about.rows {
            _ if let Some(own) = self.statement.indexes.get(&table) => {
                (0..about.columns.len()).map(|at| plain(own.index.table_type(at))).collect()
            }
            &Rows::Stored(number) => {
                catalog::types_of(&self.stored_names[number]).chain([Type::Integer]).map(plain).collect()
            }
            Rows::Unit | Rows::Marked(_) | Rows::Staged => Vec::new(),
            Rows::Series(_) => vec![plain(Type::Integer)],
            Rows::Select(select) => self.select(select, outer)?,
            Rows::Sampled(sampled) => self.table(sampled.input, outer)?,
            Rows::Outer(join) => self.outer_join(join, outer)?,
            Rows::Values(rows) => {
                let typed = |row: &'s Vec<Expression>| {
                    Ok((row.iter().collect(), self.columns(Vec::new(), outer).types_of(row)?))
                };
                let rows = rows.iter().map(typed).collect::<Result<_>>()?;
                self.unite(rows)
            }
            Rows::Set { branches, .. } => {
                let typed = |&branch: &TableId| {
                    let outputs = self.statement.select_of(branch).into_iter().flat_map(|own| &own.outputs);
                    Ok((outputs.map(|output| &output.expression).collect(), self.table(branch, outer)?))
                };
                let rows = branches.iter().map(typed).collect::<Result<_>>()?;
                self.unite(rows)
            }
            Rows::Groups(groups) => {
                let input = self.table(groups.input, outer)?;
                let aggregates = groups.aggregates.iter().map(|own| self.aggregate(own, &input));
                input[..groups.keys].iter().copied().map(Ok).chain(aggregates).collect::<Result<_>>()?
            }
            Rows::Windows(windows) => {
                let input = self.table(windows.input, outer)?;
                let calls = windows.calls.iter().map(|call| match &call.function {
                    WindowFunction::Ranking(ranking) => Ok(plain(ranking.result_type())),
                    &WindowFunction::Pick { value, .. } => Ok(input[value]),
                    WindowFunction::Aggregate(own) => self.aggregate(own, &input),
                });
                input.iter().copied().map(Ok).chain(calls).collect::<Result<_>>()?
            }
        };
        self.tables.insert(table, columns.clone());
        Ok(columns)
    }

    fn select(&mut self, select: &'s Select, outer: &[ColumnType]) -> Result<Vec<ColumnType>> {
        let mut scope = self.columns(Vec::new(), outer);
        scope.select = Some(select);
        for source in &select.sources {
            let arguments = scope.types_of(&source.arguments)?;
            let columns = scope.typer.table(source.table, &arguments)?;
            scope.sources.push(columns);
        }
        scope.check_conditions(&select.conditions)?;
        let outputs = scope.types_of(select.outputs.iter().map(|output| &output.expression))?;
        scope.types_of(select.keys.iter().map(|key| &key.expression)).map(|_| outputs)
    }

    fn outer_join(&mut self, join: &OuterJoin, outer: &[ColumnType]) -> Result<Vec<ColumnType>> {
        let first = self.table(join.sides[0], outer)?;
        let mut scope = self.columns(vec![first], outer);
        let arguments = scope.types_of(&join.arguments)?;
        let second = scope.typer.table(join.sides[1], &arguments)?;
        scope.sources.push(second);
        scope.check_conditions(&join.on)?;
        let mut columns = scope.sources.concat();
        for equality in &join.on[..join.merged] {
            columns.push(united(scope.types_of(&equality.arguments)?));
        }
        Ok(columns)
    }

    fn aggregate(&self, aggregate: &Aggregate, input: &[ColumnType]) -> Result<ColumnType> {
        use AggregateFunction::*;
        let argument = aggregate.argument.map_or(plain(Type::Integer), |column| input[column]);
        let result = match aggregate.function {
            Count => {
                let counts = self.statement.indexes.values().map(|own| plain(own.index.count_type()));
                Ok(united(counts.collect()))
            }
            Min | Max | Any | Only => Ok(argument),
            Sum | Average => SumType::new(
                (argument.value_type, argument.subtype),
                aggregate.function == Average,
                argument.has_values,
            )
            .map(|sum| ColumnType::new(sum.value_type, sum.subtype, true)),
            PreciseSum { .. } => Ok(plain(Type::Float)),
            Percentile(percentile) => percentile.result_type(argument.value_type, false).map(plain),
            Concatenation { .. } => Ok(plain(Type::Text)),
        };
        let result = result.map_err(|problem| aggregate.failure(&self.statement.text, problem))?;
        Ok(ColumnType { has_values: true, ..result })
    }

    /// Each row has the expressions of its columns, if they are known. A lone parameter takes the type of the rest of its column.
    fn unite(&mut self, rows: Vec<(Vec<&Expression>, Vec<ColumnType>)>) -> Vec<ColumnType> {
        let is_open = |own: &&Expression| own.as_parameter().is_some_and(|at| self.parameters[at].is_none());
        let column = |at: usize| {
            let typed = rows.iter().filter(|(expressions, _)| !expressions.get(at).is_some_and(is_open));
            let types: Vec<_> = typed.map(|(_, types)| types[at]).collect();
            if types.is_empty() { plain(Type::Text) } else { united(types) }
        };
        let columns: Vec<_> = (0..rows.first().map_or(0, |(_, types)| types.len())).map(column).collect();
        for (expressions, _) in &rows {
            self.take_types(expressions.iter().map(|own| own.as_parameter()), &columns);
        }
        columns
    }

    fn take_types(&mut self, parameters: impl Iterator<Item = Option<usize>>, columns: &[ColumnType]) {
        for (at, column) in parameters.zip(columns).filter_map(|(at, column)| Some((at?, column))) {
            self.parameters[at].get_or_insert(column.value_type);
        }
    }

    fn columns<'t>(&'t mut self, sources: Vec<Vec<ColumnType>>, outer: &'t [ColumnType]) -> Columns<'t, 's> {
        Columns { typer: self, select: None, sources, outer }
    }
}

/// What the expressions of one `SELECT` can read.
struct Columns<'t, 's> {
    typer: &'t mut Typer<'s>,
    select: Option<&'s Select>,
    sources: Vec<Vec<ColumnType>>,
    outer: &'t [ColumnType],
}

impl Columns<'_, '_> {
    fn types_of<'e>(
        &mut self,
        expressions: impl IntoIterator<Item = &'e Expression>,
    ) -> Result<Vec<ColumnType>> {
        let type_of = |expression| {
            self.infer(expression);
            self.typed(expression).map(|typed| self.type_of(&typed))
        };
        expressions.into_iter().map(type_of).collect()
    }

    fn type_of(&self, typed: &Expression) -> ColumnType {
        ColumnType::new(typed.column_type(), typed.subtype, !typed.is_always_null(self))
    }

    fn check_conditions(&mut self, conditions: &[Expression]) -> Result<()> {
        self.types_of([&Expression::new(Operation::And, conditions.to_vec())]).map(drop)
    }

    /// A parameter that has no type by now is text.
    fn typed(&mut self, expression: &Expression) -> Result<Expression> {
        let parameters = &self.typer.parameters;
        let closed = expression.with_parts_replaced(|part| {
            let stand_in = match part.operation()? {
                // Some functions need to know a whole number, as `round` does its places.
                &Operation::Parameter(at) if parameters[at] == Some(Type::Integer) => {
                    Expression::constant(1.into())
                }
                &Operation::Parameter(at) => some_value_of(plain(parameters[at].unwrap_or(Type::Text))),
                Operation::Random(_) => some_value_of(plain(Type::Float)),
                _ => return None,
            };
            Some(stand_in.written_as(part.written.clone()))
        });
        closed.typed(self)
    }

    /// Gives the parameters within it their types, the innermost first.
    fn infer(&mut self, expression: &Expression) {
        if let Some(Operation::Cast(cast)) = expression.operation()
            && let Some(at) = expression.operand_of_cast().and_then(Expression::as_parameter)
        {
            self.typer.parameters[at].get_or_insert(cast.to);
        }
        if let Some(("+ INTERVAL" | "AS DURATION", [.., microseconds])) = expression.as_call() {
            self.infer_factors(microseconds);
        }
        expression.arguments.iter().for_each(|argument| self.infer(argument));
        if let Some(&Operation::Subquery(subquery)) = expression.operation()
            && expression.arguments.iter().any(|own| own.as_parameter().is_some())
            && let Some(columns) = self.compared_columns(subquery, &expression.arguments)
        {
            self.typer.take_types(expression.arguments.iter().map(Expression::as_parameter), &columns);
        }
        let open_parameter =
            |own: &Expression| own.as_parameter().filter(|&at| self.typer.parameters[at].is_none());
        let open: Vec<usize> = expression.arguments.iter().filter_map(open_parameter).collect();
        // A test for NULL takes any type, so it is left to other uses to tell.
        if open.is_empty() || expression.operation() == Some(&Operation::IsNull) {
            return;
        }
        for candidate in
            self.types_of_neighbours(expression, &open).into_iter().chain(USUAL_TYPES).map(Some).chain([None])
        {
            open.iter().for_each(|&at| self.typer.parameters[at] = candidate);
            if self.typed(expression).is_ok() {
                return;
            }
        }
    }

    /// What an interval is multiplied by may have a fraction.
    fn infer_factors(&mut self, amount: &Expression) {
        let Some((operator @ ("*" | "+"), operands)) = amount.as_call() else { return };
        for operand in operands {
            match operand.as_parameter() {
                Some(at) if operator == "*" => drop(self.typer.parameters[at].get_or_insert(Type::Float)),
                _ => self.infer_factors(operand),
            }
        }
    }

    /// The types of the subquery's columns, if the expression is `IN` of one.
    fn compared_columns(&mut self, subquery: usize, arguments: &[Expression]) -> Option<Vec<ColumnType>> {
        let subquery = self.typer.statement.subqueries[subquery];
        let SubqueryKind::In { compared } = subquery.kind else { return None };
        let outer = self.types_of(&arguments[compared..]).ok()?;
        self.typer.table(subquery.table, &outer).ok()
    }

    fn types_of_neighbours(&mut self, expression: &Expression, open: &[usize]) -> Vec<Type> {
        let is_case = expression.operation() == Some(&Operation::Case);
        match (expression.operation(), expression.as_call()) {
            (Some(Operation::And | Operation::Or | Operation::Not), _) => return vec![Type::Boolean],
            (_, Some((TO_NUMERIC, _))) => return vec![Type::Decimal { scale: 0 }],
            (_, Some(("||" | "concat" | "concat_ws" | "pow" | "log", _)))
            | (Some(Operation::Subquery(_)), _) => {
                return Vec::new();
            }
            _ => {}
        }
        let last = expression.arguments.len() - 1;
        let is_neighbour = |(at, own): &(usize, &Expression)| {
            let is_condition = is_case && at % 2 == 0 && *at < last;
            !is_condition && own.as_parameter().is_none_or(|own| !open.contains(&own))
        };
        let neighbours = expression.arguments.iter().enumerate().filter(is_neighbour).take(MOST_NEIGHBOURS);
        let types: Vec<Type> = neighbours.filter_map(|(_, own)| self.typed(own).ok()?.value_type).collect();
        let widest = types.iter().copied().reduce(|wide, own| wide.common(own).unwrap_or(wide));
        widest.into_iter().chain(types).collect()
    }
}

impl Scope<ColumnRef> for Columns<'_, '_> {
    fn text(&self) -> &str {
        &self.typer.statement.text
    }

    fn column_type(&self, column: ColumnRef) -> ColumnType {
        let columns = if column.source == OUTER {
            Some(self.outer)
        } else {
            self.sources.get(column.source).map(Vec::as_slice)
        };
        columns.and_then(|own| own.get(column.column)).copied().unwrap_or(ColumnType::new(
            Type::Integer,
            Subtype::Plain,
            false,
        ))
    }

    fn column_name(&self, column: ColumnRef) -> &str {
        self.select.map_or("", |select| self.typer.statement.column_name(select, column))
    }

    fn is_of_a_query(&self) -> bool {
        true
    }

    fn dialect(&self) -> Dialect {
        self.typer.statement.dialect
    }

    fn subquery(&mut self, subquery: usize, arguments: Vec<Expression>) -> Result<Expression> {
        let subquery = self.typer.statement.subqueries[subquery];
        let compared = if let SubqueryKind::In { compared } = subquery.kind { compared } else { 0 };
        let outer: Vec<ColumnType> = arguments[compared..].iter().map(|own| self.type_of(own)).collect();
        let columns = self.typer.table(subquery.table, &outer)?;
        Ok(some_value_of(if let SubqueryKind::Scalar { column } = subquery.kind {
            columns[column]
        } else {
            plain(Type::Boolean)
        }))
    }
}
