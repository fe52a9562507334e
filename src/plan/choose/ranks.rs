//! Ranks in the index's own order are arithmetic on positions. The reader computes them, so the join is never listed.
//!
//! ```sql
//! SELECT name, rank() OVER (PARTITION BY country ORDER BY score DESC) FROM … ORDER BY country, score DESC, id
//! SELECT name FROM … ORDER BY country, score DESC, id   -- and a column of the ties of 1 key, and of 2
//! ```

use std::sync::Arc;

use super::{Chooser, Root};
use crate::{
    base::{
        error::Result,
        lists::{place_of, push_new},
    },
    plan::node::{RankColumn, RankWindow, Ranks},
    query::{
        statement::{ColumnRef, Expression, Item, Page, Rows, Select, SortKey, Source, Windows},
        window::{ColumnKey, WindowCall},
    },
    rewrite::merge_subqueries::merge_subqueries,
    value::{
        Direction, Type,
        expr::{Expr, Operation, typing::Slots},
        ranking::Ranking,
    },
};

/// An order of the input of some windows, which grows until it starts with the partition and the order of each.
struct Order<'a> {
    input: &'a Select,
    /// Over the columns of the input, as source 0.
    keys: Vec<SortKey>,
}

impl Chooser<'_> {
    /// The root, if it only shows the rows of some windows that the reader can compute.
    pub(super) fn root_with_ranks(&mut self) -> Result<Option<Root>> {
        let root = self.statement.root.clone();
        let [source] = &root.sources[..] else { return Ok(None) };
        let Rows::Windows(windows) = self.statement.tables[source.table].rows.clone() else {
            return Ok(None);
        };
        let is_plain = root.conditions.is_empty() && !root.is_distinct && source.fds.is_empty();
        let Some((mut select, mut ranks)) = self.without_ranks(&root, &windows).filter(|_| is_plain) else {
            return Ok(None);
        };
        for window in ranks.windows.iter_mut().filter(|window| window.ranking == Ranking::DenseRank) {
            let keys = select.keys[..window.peer_keys].to_vec();
            let outputs = keys.iter().map(|key| key.expression.clone());
            let mut distinct = Select { keys: keys.clone(), is_distinct: true, ..select.selecting(outputs) };
            merge_subqueries(&mut self.statement, &mut distinct)?;
            window.distinct = Some(self.root_of(&distinct)?.index);
        }
        // Any other page needs the rows around it.
        let is_by_itself = ranks.leave_page_by_itself(root.page);
        select.page = if is_by_itself { root.page } else { Page::default() };
        merge_subqueries(&mut self.statement, &mut select)?;
        let mut chosen = self.root_of(&select)?;
        if !is_by_itself {
            chosen.index.page = root.page;
        }
        chosen.index.ranks = Some(Arc::new(ranks));
        Ok(Some(chosen))
    }

    /// The root as a `SELECT` of the windows' input, and the columns that it then lacks.
    fn without_ranks(&self, root: &Select, windows: &Windows) -> Option<(Select, Ranks)> {
        let input = self.statement.select_of(windows.input)?;
        if !input.page.is_all() || !windows.tie_breakers.is_empty() {
            return None;
        }
        let first_call = self.statement.tables[windows.input].columns.len();
        let call_of = |column: ColumnRef| windows.calls.get(column.column.checked_sub(first_call)?);
        let reads_calls =
            |expression: &Expression| expression.leaves().into_iter().any(|own| call_of(own).is_some());

        let mut order = Order { input, keys: Vec::new() };
        for key in &root.keys {
            match key.expression.as_leaf().and_then(call_of) {
                Some(call) if !key.direction.descending => order.follow(call)?,
                _ if reads_calls(&key.expression) => return None,
                _ => order.push(key.clone()),
            }
        }
        let mut calls: Vec<&WindowCall> = Vec::new();
        push_new(&mut calls, root.output_expressions().flat_map(|own| own.leaves()).filter_map(call_of));
        // The smaller partitions come first, for the keys of a larger one may be in any order.
        calls.sort_by_key(|call| call.partition.len());
        let mut ranks = Ranks::default();
        for call in &calls {
            let (ranking, peers) = call.as_ranking()?;
            // The rows of one table are numbered in its own order, which only a stage knows.
            let numbers_a_table = ranking.tells_peers_apart() && peers.is_empty() && input.sources.len() == 1;
            if numbers_a_table || (ranking == Ranking::DenseRank && !self.place.is_one_machine()) {
                return None;
            }
            let partition_keys = order.start_with_partition(&call.partition)?;
            let peer_keys = order.continue_with(partition_keys, peers)?;
            ranks.windows.push(RankWindow { ranking, partition_keys, peer_keys, distinct: None });
        }
        let mut select =
            Select { sources: vec![Source::new(windows.input, "")], keys: order.keys, ..root.selecting([]) };
        select.labels.retain(|&column, _| call_of(column).is_none());
        for (place, output) in root.outputs.iter().enumerate() {
            if !reads_calls(&output.expression) {
                select.outputs.push(output.clone());
                continue;
            }
            if output.is_weight || !output.expression.leaves().into_iter().all(|own| call_of(own).is_some()) {
                return None;
            }
            let of_windows =
                output.expression.renamed(|own| call_of(own).map_or(0, |call| place_of(&mut calls, call)));
            ranks.columns.push(self.rank_column(place, output, of_windows, &ranks.windows)?);
        }
        Some((select, ranks))
    }

    /// `None` unless the reader can compute it, and search by it among the copies of a row.
    fn rank_column(
        &self,
        place: usize,
        output: &Item,
        untyped: Expr<usize>,
        windows: &[RankWindow],
    ) -> Option<RankColumn> {
        if untyped.nodes().any(|node| matches!(node.operation(), Some(Operation::Subquery(_)))) {
            return None;
        }
        let types: Vec<Type> = windows.iter().map(|window| window.ranking.result_type()).collect();
        // A stage will report the error.
        let expression = untyped.typed(&mut Slots { text: &self.statement.text, types: &types }).ok()?;
        let mut numbers =
            expression.leaves().into_iter().filter(|&own| windows[own].ranking.tells_peers_apart());
        let can_be_searched = match (numbers.next(), numbers.next()) {
            (None, _) => true,
            (Some(only), None) => expression.column_type().is_numeric() && expression.follows(only),
            _ => false,
        };
        let is_storable = expression.is_storable() && !expression.column_type().is_kept_as_text();
        (can_be_searched && is_storable).then(|| RankColumn { place, name: output.name.clone(), expression })
    }
}

impl Order<'_> {
    /// What a key is in the input, where two columns may be the same.
    fn meaning(&self, key: &Expression) -> Expression {
        key.substituted(|own, _| self.input.outputs[own.column].expression.clone())
    }

    fn place_of(&self, key: &Expression) -> Option<usize> {
        self.keys.iter().position(|own| self.meaning(&own.expression) == self.meaning(key))
    }

    /// A key that is there already would change nothing.
    fn push(&mut self, key: SortKey) {
        if self.place_of(&key.expression).is_none() {
            self.keys.push(key);
        }
    }

    /// Sorts by a rank, which within its partition rises with its order.
    fn follow(&mut self, call: &WindowCall) -> Option<()> {
        let (ranking, peers) = call.as_ranking()?;
        let known = self.keys.len();
        let partition_keys = self.start_with_partition(&call.partition)?;
        self.continue_with(partition_keys, peers)?;
        (partition_keys <= known && !matches!(ranking, Ranking::Ntile(_))).then_some(())
    }

    /// How many first keys are these columns, in any order and direction.
    fn start_with_partition(&mut self, partition: &[usize]) -> Option<usize> {
        let mut places = Vec::new();
        for expression in partition.iter().map(|&column| Expression::column(0, column)) {
            self.push(SortKey { expression: expression.clone(), direction: Direction::default() });
            push_new(&mut places, self.place_of(&expression));
        }
        places.iter().all(|&place| place < places.len()).then_some(places.len())
    }

    /// How many first keys there are with these, which follow so many others.
    fn continue_with(&mut self, mut depth: usize, keys: &[ColumnKey]) -> Option<usize> {
        for &(column, direction) in keys {
            let expression = Expression::column(0, column);
            self.push(SortKey { expression: expression.clone(), direction });
            match self.place_of(&expression)? {
                earlier if earlier < depth => {}
                next if next == depth && self.keys[next].direction == direction => depth += 1,
                _ => return None,
            }
        }
        Some(depth)
    }
}
