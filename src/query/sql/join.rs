//! Joins. An inner join only adds conditions, an outer or `ASOF` join becomes a table, and a semi-join a subquery.

use std::ops::Range;

use sqlparser::{
    ast::{Join, JoinConstraint, JoinOperator, Spanned, TableWithJoins},
    keywords::Keyword as K,
};

use super::{
    Binder, place_of,
    scope::{Reach, Visible},
};
use crate::{
    base::error::Result,
    query::statement::{
        ColumnRef, Expression, JoinKind, OUTER, OuterJoin, Rows, Select, Source, SubqueryKind,
    },
    value::expr::{Comparison, Operation, Written, collation::Collated, dialect::Dialect},
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Inner,
    Left,
    Right,
    Full,
    Semi,
    Anti,
    AsOf { is_left: bool },
}

/// How much of the frame was there before one side of a join.
#[derive(Clone, Copy, Default)]
pub(super) struct Mark {
    pub columns: usize,
    tables: usize,
    pub sources: usize,
    conditions: usize,
}

impl Binder<'_> {
    pub(super) fn joined_tables(&mut self, tables: &TableWithJoins) -> Result<()> {
        let left = self.mark();
        self.table_factor(&tables.relation)?;
        self.table_sample(&tables.relation, left)?;
        tables.joins.iter().try_for_each(|join| self.join(join, left))
    }

    fn mark(&self) -> Mark {
        let select = &self.frame.select;
        Mark {
            columns: self.frame.columns.len(),
            tables: self.frame.tables.len(),
            sources: select.sources.len(),
            conditions: select.conditions.len(),
        }
    }

    fn join(&mut self, join: &Join, left: Mark) -> Result<()> {
        let (kind, constraint) = self.kind_of(join);
        let right = self.mark();
        self.table_factor(&join.relation)?;
        self.table_sample(&join.relation, right)?;
        let shared = self.shared_columns(join, constraint, left.columns..right.columns)?;
        let mut on = Vec::new();
        for &(kept, merged) in &shared {
            let [left, right] = [kept, merged].map(|at| self.frame.columns[at].expression.clone());
            let written = Written { text: None, place: place_of(&join.relation) };
            if kind == Kind::Full {
                for side in [&left, &right] {
                    self.refuse_if_loose(
                        &side.clone().written_as(written.clone()),
                        "the USING of a full join",
                    );
                }
            }
            let is_nearest = matches!(kind, Kind::AsOf { .. }) && on.len() + 1 == shared.len();
            let comparison = if is_nearest { Comparison::GreaterOrEqual } else { Comparison::Equal };
            on.push(self.compared(left, comparison, right).written_as(written));
        }
        if let JoinConstraint::On(condition) = constraint {
            on.extend(self.expression(condition)?.operands_of(&Operation::And));
        }
        shared.iter().for_each(|&(_, merged)| self.frame.columns[merged].reach = Reach::Qualified);
        let beside = |condition: &Expression| {
            condition.sources().iter().any(|&source| source < left.sources || source == OUTER)
        };
        let select = &self.frame.select;
        let arguments = select.sources[left.sources..].iter().flat_map(|source| &source.arguments);
        let inside = select.conditions[left.conditions..].iter().chain(arguments);
        let reads_the_left =
            |expression: &Expression| expression.sources().iter().any(|&source| source < right.sources);
        let is_lateral =
            select.sources[right.sources..].iter().flat_map(|source| &source.arguments).any(reads_the_left);
        match kind {
            _ if !self.refusals.is_empty() => {}
            // There, a comma binds as tightly as a join.
            Kind::Right | Kind::Full if self.dialect == Dialect::Sqlite && left.sources > 0 => {
                self.refuse(
                    place_of(&join.relation),
                    self.dialect.differs("a right or full join after a comma"),
                );
            }
            Kind::Inner => self.frame.select.conditions.extend(on),
            Kind::Semi | Kind::Anti => self.semi_join(right, on, kind == Kind::Anti)?,
            _ if on.iter().chain(inside).any(beside) => {
                self.refuse(
                    place_of(&join.relation),
                    "an outer join whose conditions read a table outside it is not supported",
                );
            }
            Kind::Right | Kind::Full | Kind::AsOf { .. } if is_lateral => {
                self.refuse(
                    place_of(&join.relation),
                    "LATERAL in a right, full or ASOF join is not supported",
                );
            }
            Kind::Full
                if on[..shared.len()].iter().flat_map(|own| &own.arguments).any(Expression::is_nocase) =>
            {
                self.refuse(
                    place_of(&join.relation),
                    "COLLATE in the USING of a full join is not supported; use ON",
                );
            }
            _ => self.outer_join(kind, [left, right], on, &shared)?,
        }
        Ok(())
    }

    fn kind_of<'j>(&mut self, join: &'j Join) -> (Kind, &'j JoinConstraint) {
        use JoinOperator::*;
        let (name, keywords): (&str, &[K]) = match &join.join_operator {
            // `respell` has put `GLOBAL` for `ASOF`.
            Join(on) | Inner(on) if join.global => return (Kind::AsOf { is_left: false }, on),
            Left(on) | LeftOuter(on) if join.global => return (Kind::AsOf { is_left: true }, on),
            _ if join.global => ("an ASOF join that is not inner or left", &[K::ASOF]),
            Join(on) | Inner(on) | CrossJoin(on) => return (Kind::Inner, on),
            Left(on) | LeftOuter(on) => return (Kind::Left, on),
            Right(on) | RightOuter(on) => return (Kind::Right, on),
            FullOuter(on) => return (Kind::Full, on),
            Semi(on) | LeftSemi(on) => return (Kind::Semi, on),
            Anti(on) | LeftAnti(on) => return (Kind::Anti, on),
            _ => ("this kind of join", &[K::JOIN, K::APPLY]),
        };
        self.refuse(
            self.tokens.last_before(keywords, join.relation.span().start),
            format!("{name} is not supported"),
        );
        (Kind::Inner, &JoinConstraint::None)
    }

    /// Takes the sources from a mark on out of the frame, with their conditions and some further ones.
    ///
    /// What they read of other sources becomes their `parameters`.
    pub(super) fn split_off(
        &mut self,
        mark: Mark,
        further: Vec<Expression>,
        parameters: &mut Vec<Expression>,
    ) -> Select {
        let select = &mut self.frame.select;
        let mut inner = Select {
            sources: select.sources.split_off(mark.sources),
            conditions: [select.conditions.split_off(mark.conditions), further].concat(),
            ..Select::default()
        };
        for expression in inner.expressions_mut() {
            *expression = expression.substituted(|column, old| match column.source {
                source if source >= mark.sources && source != OUTER => {
                    old.renamed(|_| column.moved(|source| source - mark.sources))
                }
                _ => Expression::parameter(parameters, old.clone()),
            });
        }
        inner
    }

    fn semi_join(&mut self, right: Mark, on: Vec<Expression>, is_negated: bool) -> Result<()> {
        let mut parameters = Vec::new();
        let inner = self.split_off(right, on, &mut parameters);
        self.frame.columns.truncate(right.columns);
        self.frame.tables.truncate(right.tables);
        let exists = self.subquery(SubqueryKind::Exists, inner, parameters)?;
        self.frame.select.conditions.push(exists.negated_if(is_negated));
        Ok(())
    }

    /// Each side becomes a table of all its sources' columns, and the join a table of both.
    fn outer_join(
        &mut self,
        kind: Kind,
        marks: [Mark; 2],
        on: Vec<Expression>,
        shared: &[(usize, usize)],
    ) -> Result<()> {
        let first = marks[0].sources;
        // For each source from the first on, its side, which is 0 for the one whose rows are all kept, and its first column there.
        let mut places = vec![(0, 0); self.frame.select.sources.len() - first];
        let mut sides = [0; 2];
        let mut widths = [0; 2];
        let mut aliases = [String::new(), String::new()];
        let mut arguments = Vec::new();
        for (side, mark) in marks.into_iter().enumerate().rev() {
            let side = side ^ usize::from(kind == Kind::Right);
            let mut select = self.split_off(mark, Vec::new(), &mut arguments);
            for (at, column) in self.statement.select_all_columns(&mut select).into_iter().enumerate() {
                places[mark.sources + at - first] = (side, column);
                aliases[side].clone_from(&select.sources[at].alias);
            }
            widths[side] = select.outputs.len();
            sides[side] = self.statement.add_select(select)?;
        }
        let in_side = |column: ColumnRef| {
            let (side, offset) = places[column.source - first];
            ColumnRef { source: side, column: offset + column.column }
        };
        let merged = if kind == Kind::Full { shared.len() } else { 0 };
        let mut columns = sides.map(|side| self.statement.tables[side].columns.clone()).concat();
        columns.extend(shared[..merged].iter().map(|&(kept, _)| self.frame.columns[kept].name.clone()));
        let on = on.iter().map(|condition| condition.renamed(in_side)).collect();
        let arguments = arguments.iter().map(|argument| argument.renamed(in_side)).collect();
        let of_table = match kind {
            Kind::Full => JoinKind::Full,
            Kind::AsOf { is_left } => JoinKind::AsOf { keeps_lone_rows: is_left },
            _ => JoinKind::Left,
        };
        let table = self
            .statement
            .add(columns, Rows::Outer(OuterJoin { sides, aliases, kind: of_table, on, merged, arguments }))?;
        self.frame.select.sources.push(Source::new(table, ""));

        let in_join = |column: ColumnRef| {
            let ColumnRef { source: side, column } = in_side(column);
            ColumnRef { source: first, column: side * widths[0] + column }
        };
        self.frame.columns[marks[0].columns..]
            .iter_mut()
            .for_each(|visible| visible.expression = visible.expression.renamed(in_join));
        let value_of = |(at, &(kept, other)): (usize, &(usize, usize))| match kind {
            Kind::Full => {
                let collated = Collated::strongest(
                    [kept, other].iter().filter_map(|&own| self.frame.columns[own].expression.collation()),
                );
                (kept, Expression::column(first, widths[0] + widths[1] + at).with_collation(collated))
            }
            _ => (kept, self.frame.columns[other].expression.clone()),
        };
        let mut values: Vec<_> = if matches!(kind, Kind::Right | Kind::Full) {
            shared.iter().enumerate().map(value_of).collect()
        } else {
            Vec::new()
        };
        values.sort_by_key(|&(kept, _)| std::cmp::Reverse(kept));
        for (kept, expression) in values {
            // The name alone now means the value of whichever side has one.
            let column = Visible { expression, reach: Reach::Merged, ..self.frame.columns[kept].clone() };
            let was_merged = self.frame.columns[kept].reach == Reach::Merged;
            self.frame.columns[kept].reach = Reach::Qualified;
            self.frame.columns.splice(kept..kept + usize::from(was_merged), [column]);
        }
        Ok(())
    }

    /// The pairs of columns that `USING` or `NATURAL` joins on. The right side follows `left`.
    fn shared_columns(
        &mut self,
        join: &Join,
        constraint: &JoinConstraint,
        left: Range<usize>,
    ) -> Result<Vec<(usize, usize)>> {
        let right = self.frame.plain_columns(left.end..self.frame.columns.len());
        let left = self.frame.plain_columns(left);
        let pair =
            |name: &str| Ok((self.frame.find_column(name, &left)?, self.frame.find_column(name, &right)?));
        let problem = match constraint {
            _ if !self.refusals.is_empty() => return Ok(Vec::new()),
            JoinConstraint::On(_) => return Ok(Vec::new()),
            JoinConstraint::None if matches!(join.join_operator, JoinOperator::CrossJoin(_)) => {
                return Ok(Vec::new());
            }
            JoinConstraint::Using(names) => {
                let named = |name| {
                    let name = self.single_name(name)?;
                    pair(&name.value).map_err(|problem: String| self.error_at_name(name, problem))
                };
                return names.iter().map(named).collect();
            }
            JoinConstraint::Natural => {
                let names = right.iter().map(|&at| self.frame.columns[at].name.as_str());
                let shared = names.filter(|name| !self.frame.columns_called(name, &left).is_empty());
                match shared.map(pair).collect::<Result<Vec<_>, String>>() {
                    Ok(pairs) if !pairs.is_empty() => return Ok(pairs),
                    Ok(_) => "NATURAL JOIN finds no column name in common; for all pairs, write CROSS JOIN"
                        .to_owned(),
                    Err(problem) => problem,
                }
            }
            JoinConstraint::None => "this JOIN needs ON or USING; for all pairs, write CROSS JOIN".to_owned(),
            JoinConstraint::UsingAlias(..) => "an alias for USING is not supported".to_owned(),
        };
        Err(self.error(&join.relation, problem))
    }
}
