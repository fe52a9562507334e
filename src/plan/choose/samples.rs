//! A sample is a list of the answers at random positions, so the join behind it is never listed.

use super::{Chooser, groups::Grouped, tables::list};
use crate::{
    base::{error::Result, work::limits},
    index::Sample,
    plan::node::{List, Listed, Node},
    query::{aggregate::Aggregate, statement::Sampled},
};

impl Chooser<'_> {
    pub(super) fn sample(&mut self, sampled: Sampled) -> Result<Node> {
        let (select, columns) = self.wanted_select(sampled.input);
        let count = self.probe(Grouped::Untyped(&select), &[Aggregate::count_of_rows()])?[0];
        let size = sampled.size.of(count);
        limits::SAMPLE_ROWS.check(size)?;
        let mut positions: Vec<u128> = Sample::new(0..count, sampled.seed).take(size).collect();
        positions.sort_unstable();
        let all = match self.index_over_sets(&select)? {
            Some(chosen) => list(chosen.index, &chosen.typed, &columns),
            None => {
                let typed = self.make_inputs_and_type(&select)?;
                list(self.index(&typed)?, &typed, &columns)
            }
        };
        Ok(Node::List(List { listed: Listed::Sample(positions.into()), ..all }))
    }
}
