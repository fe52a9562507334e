//! Groups whose keys lie in several tables, as a join of the groups of each.
//!
//! ```sql
//! SELECT a.k, a.s, b.t, count(*), sum(b.x) FROM a JOIN b ON a.k = b.k GROUP BY ALL
//! SELECT a.k, a.s, b.t, a.n * b.n, a.n * b.sum
//! FROM (SELECT k, s, count(*) AS n FROM a GROUP BY ALL) a
//! JOIN (SELECT k, t, count(*) AS n, sum(x) FROM b GROUP BY ALL) b ON a.k = b.k
//! ```
//!
//! Once the keys are fixed, the *factors* are independent: they are the sets of tables that only keys connect. There may be
//! billions of groups, but their join is indexed as any other, and its products are computed when they are read.

use crate::{
    base::lists::place_of,
    plan::lower::equalities::{Class, as_join, classes},
    query::{
        aggregate::{Aggregate, AggregateFunction},
        statement::{ColumnRef, Expression, Select},
    },
    value::expr::Comparison,
};

pub(super) struct Factoring {
    pub factors: Vec<Factor>,
    /// Between the tables of the factors, as sources with their numbers.
    pub conditions: Vec<Expression>,
    /// What stands for each key of the groups.
    pub keys: Vec<Expression>,
    /// For each aggregate, the factor that has its argument, and its place among that factor's aggregates.
    pub aggregates: Vec<Option<(usize, usize)>>,
}

/// A `GROUP BY` of some of the tables.
pub(super) struct Factor {
    /// It selects its keys, and then the arguments of its aggregates.
    pub input: Select,
    pub keys: usize,
    /// The first is `count(*)`.
    pub aggregates: Vec<Aggregate>,
}

/// Which factor each source is in.
struct Partition(Vec<usize>);

impl Partition {
    fn unite(&mut self, sources: impl IntoIterator<Item = usize>) {
        let united: Vec<usize> = sources.into_iter().map(|source| self.0[source]).collect();
        for factor in self.0.iter_mut().filter(|factor| united.contains(factor)) {
            *factor = united[0];
        }
    }

    /// Numbers the factors from 0, and returns how many there are.
    fn renumber(&mut self) -> usize {
        let mut seen = Vec::new();
        self.0.iter_mut().for_each(|factor| *factor = place_of(&mut seen, *factor));
        seen.len()
    }

    /// What reads no source goes with the first.
    fn factor_of(&self, expression: &Expression) -> usize {
        self.0[expression.sources().first().copied().unwrap_or(0)]
    }

    fn source_within_factor(&self, source: usize) -> usize {
        self.0[..source].iter().filter(|&&factor| factor == self.0[source]).count()
    }

    fn within_factor(&self, expression: &Expression) -> Expression {
        expression.renamed(|column| column.moved(|source| self.source_within_factor(source)))
    }
}

impl Factoring {
    /// `input` is typed, and its first outputs are the keys. `None` if it has only one factor.
    pub(super) fn of(input: &Select, keys: usize, aggregates: &[Aggregate]) -> Option<Self> {
        // A factor has rows that join with nothing, on which nothing may fail.
        let may_fail = input.expressions().flat_map(Expression::nodes).any(Expression::may_fail);
        if may_fail || input.is_distinct || !aggregates.iter().all(Aggregate::can_be_factored) {
            return None;
        }
        let group_keys: Vec<Expression> = input.output_expressions().take(keys).collect();
        let classes = classes(&input.conditions);
        let is_key_class = |class: &Class| class.sides.iter().any(|side| group_keys.contains(side));
        let mut all_keys = group_keys.clone();
        all_keys
            .extend(classes.iter().filter(|class| is_key_class(class)).flat_map(|class| class.sides.clone()));
        let others = input.conditions.iter().filter(|condition| as_join(condition).is_none());
        let (among_keys, inner): (Vec<_>, Vec<_>) =
            others.partition(|condition| condition.sources().len() > 1 && reads_only(condition, &all_keys));

        let mut partition = Partition((0..input.sources.len()).collect());
        for class in classes.iter().filter(|class| !is_key_class(class)) {
            partition.unite(class.sides.iter().flat_map(Expression::sources));
        }
        input.output_expressions().for_each(|output| partition.unite(output.sources()));
        inner.iter().for_each(|condition| partition.unite(condition.sources()));
        let count = partition.renumber();
        if count < 2 {
            return None;
        }

        let mut factoring = Self {
            factors: (0..count).map(|factor| Factor::new(input, &partition, factor)).collect(),
            conditions: Vec::new(),
            keys: Vec::new(),
            aggregates: Vec::new(),
        };
        factoring.keys = group_keys.iter().map(|key| factoring.key(key, &partition)).collect();
        classes.iter().for_each(|class| factoring.add_equalities(class, &partition));
        for condition in among_keys {
            let outer = condition
                .with_parts_replaced(|part| all_keys.contains(part).then(|| factoring.key(part, &partition)));
            factoring.conditions.push(outer);
        }
        for condition in inner {
            factoring.factors[partition.factor_of(condition)]
                .input
                .conditions
                .push(partition.within_factor(condition));
        }
        factoring.aggregates =
            aggregates.iter().map(|own| factoring.add_aggregate(own, input, &partition)).collect();
        Some(factoring)
    }

    /// Makes an expression a key of its factor, and returns its column there.
    fn key(&mut self, key: &Expression, partition: &Partition) -> Expression {
        let number = partition.factor_of(key);
        let factor = &mut self.factors[number];
        let column = factor.input.output_for(&partition.within_factor(key));
        factor.keys = factor.input.outputs.len();
        Expression::column(number, column)
            .with_type(Some(key.column_type()))
            .with_subtype(key.subtype)
            .written_as(key.written.clone())
    }

    /// Each side equals an earlier one of its own factor, or else the first of all.
    fn add_equalities(&mut self, class: &Class, partition: &Partition) {
        let comparison = if class.nulls_match { Comparison::Same } else { Comparison::Equal };
        for (at, side) in class.sides.iter().enumerate().skip(1) {
            let factor = partition.factor_of(side);
            if let Some(earlier) =
                class.sides[..at].iter().find(|earlier| partition.factor_of(earlier) == factor)
            {
                let equality = partition.within_factor(&earlier.clone().compared(comparison, side.clone()));
                self.factors[factor].input.conditions.push(equality);
            } else {
                let equality =
                    self.key(&class.sides[0], partition).compared(comparison, self.key(side, partition));
                self.conditions.push(equality);
            }
        }
    }

    fn add_aggregate(
        &mut self,
        aggregate: &Aggregate,
        input: &Select,
        partition: &Partition,
    ) -> Option<(usize, usize)> {
        let argument = &input.outputs[aggregate.argument?].expression;
        let number = partition.factor_of(argument);
        let factor = &mut self.factors[number];
        let argument = Some(factor.input.output_for(&partition.within_factor(argument)));
        factor.aggregates.push(Aggregate { argument, ..aggregate.clone() });
        Some((number, factor.aggregates.len() - 1))
    }
}

impl Factor {
    fn new(input: &Select, partition: &Partition, number: usize) -> Self {
        let sources = input.sources.iter().zip(&partition.0).filter(|&(_, &factor)| factor == number);
        let labels =
            input.labels.iter().filter(|(column, _)| partition.0.get(column.source) == Some(&number));
        let moved = |column: ColumnRef| column.moved(|source| partition.source_within_factor(source));
        let input = Select {
            sources: sources.map(|(source, _)| source.clone()).collect(),
            labels: labels.map(|(&column, label)| (moved(column), label.clone())).collect(),
            ..Select::default()
        };
        Self { input, keys: 0, aggregates: vec![Aggregate::count_of_rows()] }
    }
}

impl Aggregate {
    fn can_be_factored(&self) -> bool {
        let is_plain =
            !matches!(self.function, AggregateFunction::Only | AggregateFunction::PreciseSum { .. });
        is_plain && !self.needs_distribution()
    }

    /// Whether it grows with the rows of the other factors, as a sum does and an average does not.
    pub(super) fn scales(&self) -> bool {
        matches!(self.function, AggregateFunction::Count | AggregateFunction::Sum)
    }
}

fn reads_only(expression: &Expression, keys: &[Expression]) -> bool {
    keys.contains(expression)
        || (expression.as_leaf().is_none()
            && expression.arguments.iter().all(|argument| reads_only(argument, keys)))
}
