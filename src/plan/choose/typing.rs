//! Typing a `SELECT` by the schemas of its tables. It reads no row, and runs nothing.
//!
//! `EXISTS` and `IN` become expressions over *lookups*, which [`lookups`](super::lookups) then decides how to do.

use std::collections::BTreeMap;

use crate::{
    base::{error::Result, lists::place_of, text::shortened},
    plan::{
        conjunctive::Query,
        lower::variables::{Purpose, conjunctive},
        node::Lookup,
        place::Schema,
    },
    query::statement::{ColumnRef, Expression, Select, Statement, Subquery, SubqueryKind, TableId},
    value::{
        Type, Value,
        expr::{
            Operation,
            dialect::Dialect,
            subtype::{ColumnType, Subtype},
            typing::{LISTS_ONLY_RIDE_ALONG, Scope},
        },
    },
};

/// The conjunctive query of a rule that comes with no tables.
pub(crate) fn query_without_rows(statement: &Statement) -> Result<Query> {
    let mut columns = Columns {
        statement,
        select: &statement.root,
        types: &|_| ColumnType::new(Type::Integer, Subtype::Plain, false),
        schemas: &BTreeMap::new(),
        scalars: &BTreeMap::new(),
        lookups: &mut Vec::new(),
    };
    conjunctive(statement, &columns.typed()?, Purpose::Index)
}

/// What the columns and subqueries of a `SELECT` are.
pub(super) struct Columns<'a> {
    pub statement: &'a Statement,
    pub select: &'a Select,
    pub types: &'a dyn Fn(ColumnRef) -> ColumnType,
    pub schemas: &'a BTreeMap<TableId, Schema>,
    /// By table and column, the value of each subquery that stands for one.
    pub scalars: &'a BTreeMap<(TableId, usize), Expression>,
    /// Typing adds those that it needs.
    pub lookups: &'a mut Vec<Lookup>,
}

impl Columns<'_> {
    pub(super) fn typed(&mut self) -> Result<Select> {
        let mut typed = Select { conditions: Vec::new(), ..self.select.clone() };
        for output in &mut typed.outputs {
            output.expression = output.expression.clone().typed(self)?;
        }
        for condition in &self.select.conditions {
            typed.conditions.extend(condition.clone().typed_condition(self)?.operands_of(&Operation::And));
        }
        typed.conditions.retain(|condition| condition.as_constant() != Some(Value::Boolean(true)));
        for key in &mut typed.keys {
            key.expression = key.expression.clone().typed(self)?.collated();
            self.refuse_list(&key.expression)?;
        }
        for (at, source) in typed.sources.iter_mut().enumerate() {
            for fd in &mut source.fds {
                let columns = fd.from.iter().chain([&fd.to]);
                fd.types = columns
                    .map(|&column| (column, (self.types)(ColumnRef { source: at, column }).value_type))
                    .collect();
            }
        }
        Ok(typed)
    }

    fn refuse_list(&self, key: &Expression) -> Result<()> {
        if !key.column_type().is_list() {
            return Ok(());
        }
        let problem = format!("{} is a list, and {LISTS_ONLY_RIDE_ALONG}", shortened(&key.text()));
        Err(key.written.place.error(self.text(), problem))
    }

    /// The type in which an argument is looked up in a subquery's column.
    fn lookup_type(&self, argument: &Expression, column: ColumnType) -> Result<ColumnType> {
        self.refuse_list(argument)?;
        let own = argument.column_type();
        let either = (!column.has_values)
            .then_some(own)
            .or(argument.is_always_null(self).then_some(column.value_type));
        let common = own.common(column.value_type).or(either).ok_or_else(|| {
            let text = shortened(&argument.text());
            let theirs = column.value_type.in_words();
            argument.written.place.error(
                self.text(),
                format!("{text} is {}, and cannot be compared with {theirs}", own.in_words()),
            )
        })?;
        let subtype =
            Subtype::of_result(common, [(own, argument.subtype), (column.value_type, column.subtype)]);
        Ok(ColumnType::new(common, subtype, true))
    }

    /// Whether some values are a row of a table. Each comes with its column, and `types` is by column.
    fn lookup(
        &mut self,
        table: TableId,
        types: &[ColumnType],
        sought: Vec<(usize, Expression)>,
    ) -> Expression {
        let column = |&(column, _): &(usize, _)| (column, types[column].value_type, types[column].subtype);
        let lookup = Lookup { table, columns: sought.iter().map(column).collect() };
        let number = place_of(self.lookups, lookup);
        Expression::new(Operation::Lookup(number), sought.into_iter().map(|(_, value)| value).collect())
    }

    /// `IN` on the first `compared` arguments, among the rows that have the other arguments as keys.
    ///
    /// It is unknown where no row is equal, but one would be if its NULLs or the arguments' were other values.
    fn is_in(
        &mut self,
        table: TableId,
        compared: usize,
        types: &[ColumnType],
        arguments: &[Expression],
    ) -> Expression {
        /// One way for a row to match.
        #[derive(Clone, Default)]
        struct Match {
            sought: Vec<(usize, Expression)>,
            /// The arguments that are NULL, and so match any value.
            null_tests: Vec<Expression>,
        }
        let mut matches = vec![Match::default()];
        for (column, argument) in arguments[..compared].iter().enumerate() {
            for mut earlier in std::mem::take(&mut matches) {
                let seeking = |value: Expression| Match {
                    sought: [&earlier.sought[..], &[(column, value)]].concat(),
                    null_tests: earlier.null_tests.clone(),
                };
                matches.push(seeking(argument.clone()));
                if !self.schemas[&table].without_nulls.contains(&column) {
                    matches.push(seeking(Expression::null()));
                }
                earlier.null_tests.push(argument.clone().null_test());
                matches.push(earlier);
            }
        }
        let all = |operands: Vec<Expression>| Expression::new(Operation::And, operands);
        let mut tests: Vec<Expression> = Vec::new();
        for Match { mut sought, mut null_tests } in matches {
            sought.extend(arguments.iter().cloned().enumerate().skip(compared));
            null_tests.push(self.lookup(table, types, sought));
            tests.push(all(null_tests));
        }
        let known = arguments[..compared].iter().map(|argument| argument.clone().null_test().negated());
        let is_equal = all(known.chain([tests.remove(0)]).collect());
        let [yes, no] = [true, false].map(|truth| Expression::constant(truth.into()));
        let case = vec![is_equal, yes, Expression::new(Operation::Or, tests), Expression::null(), no];
        Expression::new(Operation::Case, case).with_type(Some(Type::Boolean))
    }
}

impl Scope<ColumnRef> for Columns<'_> {
    fn text(&self) -> &str {
        &self.statement.text
    }

    fn column_type(&self, column: ColumnRef) -> ColumnType {
        (self.types)(column)
    }

    fn column_name(&self, column: ColumnRef) -> &str {
        self.statement.column_name(self.select, column)
    }

    fn dialect(&self) -> Dialect {
        self.statement.dialect
    }

    fn is_of_a_query(&self) -> bool {
        true
    }

    fn subquery(&mut self, subquery: usize, arguments: Vec<Expression>) -> Result<Expression> {
        let Subquery { kind, table, .. } = self.statement.subqueries[subquery];
        let columns = arguments.iter().zip(self.schemas[&table].columns.values());
        let types = columns.map(|(argument, &column)| self.lookup_type(argument, column));
        let types = types.collect::<Result<Vec<ColumnType>>>()?;
        let rounded = |(argument, lookup): (Expression, &ColumnType)| {
            if lookup.subtype == Subtype::Single { argument.into_single() } else { argument }
        };
        let arguments: Vec<Expression> = arguments.into_iter().zip(&types).map(rounded).collect();
        Ok(match kind {
            SubqueryKind::Scalar { column } => self.scalars[&(table, column)].clone(),
            SubqueryKind::Exists => self.lookup(table, &types, arguments.into_iter().enumerate().collect()),
            SubqueryKind::In { compared } => self.is_in(table, compared, &types, &arguments),
        })
    }
}
