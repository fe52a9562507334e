//! `random()` and samples. Each use has a seed of its own, which follows from the query's.

use sqlparser::ast::{self, TableFactor, TableSampleKind};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Binder, join::Mark};
use crate::{
    base::error::Result,
    query::statement::{ColumnRef, Expression, Rows, Sampled, Source},
    value::expr::Operation,
};

impl Binder<'_> {
    fn next_seed(&mut self) -> u64 {
        self.statement.seeds_used += 1;
        xxh3_64_with_seed(&self.statement.seeds_used.to_le_bytes(), self.given.seed)
    }

    pub(super) fn random(&mut self) -> Expression {
        Expression::new(Operation::Random(self.next_seed()), Vec::new())
    }

    /// Applies a table's `TABLESAMPLE`. The table is all that was bound from the mark on.
    pub(super) fn table_sample(&mut self, factor: &TableFactor, mark: Mark) -> Result<()> {
        let (TableFactor::Table { sample: Some(sample), .. }
        | TableFactor::Derived { sample: Some(sample), .. }) = factor
        else {
            return Ok(());
        };
        let (TableSampleKind::BeforeTableAlias(sample) | TableSampleKind::AfterTableAlias(sample)) = sample;
        let number = sample.quantity.as_ref().and_then(|quantity| quantity.value.to_string().parse().ok());
        match number.filter(|&number| {
            sample.modifier == ast::TableSampleModifier::TableSample && number < self.samples.len()
        }) {
            Some(number) => self.sample(number, mark),
            None => {
                Err(self.error(factor, "SAMPLE is not supported here; write USING SAMPLE or TABLESAMPLE"))
            }
        }
    }

    /// Applies `USING SAMPLE` once `FROM` is bound. As in DuckDB, that comes before `WHERE`.
    pub(super) fn using_sample(&mut self, select: &ast::Select) -> Result<()> {
        for number in 0..self.samples.len() {
            if self.samples[number].select == Some(select.select_token.0.span.start) {
                self.sample(number, Mark::default())?;
            }
        }
        Ok(())
    }

    /// Puts one table, the sample, in place of the sources from a mark on.
    fn sample(&mut self, clause: usize, mark: Mark) -> Result<()> {
        if !self.refusals.is_empty() {
            return Ok(());
        }
        let mut parameters = Vec::new();
        let mut input = self.split_off(mark, Vec::new(), &mut parameters);
        if !parameters.is_empty() {
            self.refuse(
                self.samples[clause].place,
                "a sample of rows that depend on an outer query is not supported",
            );
        }
        let firsts = self.statement.select_all_columns(&mut input);
        let alias = input.sources[0].alias.clone();
        let seed = self.samples[clause].seed.unwrap_or_else(|| self.next_seed());
        let input = self.statement.add_select(input)?;
        let sampled = Rows::Sampled(Sampled { input, size: self.samples[clause].size, seed });
        let table = self.statement.add(self.statement.tables[input].columns.clone(), sampled)?;
        self.frame.select.sources.push(Source::new(table, alias));
        let in_sample = |own: ColumnRef| ColumnRef {
            source: mark.sources,
            column: firsts[own.source - mark.sources] + own.column,
        };
        for visible in &mut self.frame.columns[mark.columns..] {
            visible.expression = visible.expression.renamed(in_sample);
        }
        Ok(())
    }
}
