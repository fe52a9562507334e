//! Computing the columns that follow from positions. A rank is the start of a row's ties, less that of its partition.
//!
//! All other reading leaves NULL in these columns, and they are then filled in.

use std::{cmp::Ordering, ops::Range};

use smallvec::SmallVec;

use super::{
    Index,
    codes::Scratch,
    lanes::{LANES, Picked},
    open::{Body, Depth, Local, RankColumns, Window},
    parts::Prefix,
    search::first_where,
    ties::{Hints, Sought},
    tree::Tree,
};
use crate::{
    base::{error::Result, work::simd::accelerated},
    format::Reader,
    value::{Direction, Value, ranking::Standing},
};

/// The ties of the answer that was last looked at, which the next often shares.
#[derive(Clone, Default)]
pub(super) struct Ties {
    /// One for each of the [`RankColumns::depths`]. They are positions without the page.
    pub spans: SmallVec<[Range<u128>; 2]>,
    /// For each window that is a dense rank, the peers that it was last worked out for, and the groups before them.
    dense: SmallVec<[(Range<u128>, u128); 1]>,
    /// Whether the answers are read one after another, so that it pays to know where each span ends.
    are_in_turn: bool,
}

impl Ties {
    pub(super) fn in_turn() -> Self {
        Self { are_in_turn: true, ..Self::default() }
    }

    #[inline(always)]
    fn make_room(&mut self, ranks: &RankColumns) {
        if self.spans.is_empty() {
            self.spans.extend(ranks.depths.iter().map(|_| 0..0));
        }
    }
}

impl Index {
    /// Finds the ties of the answer at a position.
    pub(super) fn find_ties(&self, ranks: &RankColumns, position: u128, ties: &mut Ties) -> Result<()> {
        let overall = self.contents.offset + position;
        ties.make_room(ranks);
        if ties.spans.iter().all(|span| span.contains(&overall)) {
            return Ok(());
        }
        if let Body::Local(Local::Tree(tree)) = &self.contents.body {
            let reader = self.file().reader();
            let last = ranks.depths.iter().filter_map(|depth| depth.last_variable).max().unwrap_or(0);
            let rows = tree.first_rows(&reader, overall, last);
            let found = self.find_ties_in_tree(ranks, (tree, &reader), position, &rows, ties);
            return reader.finish(found)?;
        }
        for (span, depth) in ties.spans.iter_mut().zip(&ranks.depths) {
            if !span.contains(&overall) {
                *span = self.ties_at(depth.keys, overall, &self.contents.hints)?;
            }
        }
        Ok(())
    }

    /// The same, where the answer's row in each layer is known.
    #[inline(always)]
    fn find_ties_in_tree(
        &self,
        ranks: &RankColumns,
        tree: (&Tree, &Reader<'_>),
        position: u128,
        rows: &[u32],
        ties: &mut Ties,
    ) -> Result<()> {
        let (overall, are_in_turn) = (self.contents.offset + position, ties.are_in_turn);
        ties.make_room(ranks);
        for (span, depth) in ties.spans.iter_mut().zip(&ranks.depths) {
            if !span.contains(&overall) {
                let depth = Depth { needs_end: depth.needs_end || are_in_turn, ..*depth };
                self.ties_in_lanes::<1>(
                    depth,
                    tree,
                    &[position],
                    |layer, _| rows[layer],
                    |_, own| *span = own,
                );
                self.check_includes(span, overall)?;
            }
        }
        Ok(())
    }

    /// As [`Tree::ties_of`], for positions on the page.
    #[inline(always)]
    fn ties_in_lanes<const N: usize>(
        &self,
        depth: Depth,
        (tree, reader): (&Tree, &Reader<'_>),
        positions: &[u128],
        row_in: impl Fn(usize, usize) -> u32,
        mut sink: impl FnMut(usize, Range<u128>),
    ) {
        let positions = positions.iter().map(|position| self.contents.offset + position);
        let sought =
            |last_variable| Sought { last_variable, needs_end: depth.needs_end, hints: &self.contents.hints };
        match depth.last_variable.map(sought) {
            None => (0..positions.len()).for_each(|lane| sink(lane, 0..tree.total)),
            Some(sought) if tree.is_narrow => tree.ties_of::<u64, N>(reader, sought, positions, row_in, sink),
            Some(sought) => tree.ties_of::<u128, N>(reader, sought, positions, row_in, sink),
        }
    }

    /// Calls `visit` with each lane's number and its ties.
    #[inline(always)]
    pub(super) fn for_each_lane(
        &self,
        ranks: &RankColumns,
        tree: (&Tree, &Reader<'_>),
        (positions, picked): (&[u128], &Picked),
        mut visit: impl FnMut(usize, &mut Ties) -> Result<()>,
    ) -> Result<()> {
        let mut spans = SmallVec::<[[Range<u128>; LANES]; 2]>::new();
        spans.resize_with(ranks.depths.len(), || std::array::from_fn(|_| 0..0));
        for (spans, &depth) in spans.iter_mut().zip(&ranks.depths) {
            let row_in = |layer: usize, lane: usize| picked[layer][lane];
            accelerated(
                #[inline(always)]
                || self.ties_in_lanes::<LANES>(depth, tree, positions, row_in, |lane, own| spans[lane] = own),
            );
        }
        let ties = &mut Ties::default();
        ties.make_room(ranks);
        for (lane, position) in positions.iter().enumerate() {
            for (span, spans) in ties.spans.iter_mut().zip(&spans) {
                span.clone_from(&spans[lane]);
                self.check_includes(span, self.contents.offset + position)?;
            }
            visit(lane, ties)?;
        }
        Ok(())
    }

    /// The answers that agree with one in so many first keys. These positions take no account of a page.
    pub(super) fn ties_at(&self, keys: usize, position: u128, hints: &Hints) -> Result<Range<u128>> {
        let contents = &*self.contents;
        let Some(last_variable) = contents.last_variable_of(keys) else { return Ok(0..contents.total) };
        let reader = contents.file.reader();
        let ties = match &contents.body {
            Body::Local(Local::Tree(tree)) => {
                let rows = tree.first_rows(&reader, position, last_variable);
                let sought = Sought { last_variable, needs_end: true, hints };
                let mut ties = 0..0;
                tree.ties_of::<u128, 1>(
                    &reader,
                    sought,
                    [position].into_iter(),
                    |layer, _| rows[layer],
                    |_, own| ties = own,
                );
                ties
            }
            Body::Local(local @ Local::Parts(parts)) => {
                let mut prefix = Prefix::<u128>::new(parts, &reader);
                local.codes_at(&reader, position)[..=last_variable].iter().for_each(|&code| prefix.fix(code));
                prefix.before()..prefix.before().wrapping_add(prefix.count())
            }
            Body::Sharded(shards) => shards.ties_at(self, keys, position, hints)?,
            Body::Patched(patch) => patch.ties_at(keys, position)?,
        };
        let ties = reader.finish(ties)?;
        self.check_includes(&ties, position).map(|()| ties)
    }

    #[inline(always)]
    fn check_includes(&self, ties: &Range<u128>, position: u128) -> Result<()> {
        if ties.contains(&position) {
            Ok(())
        } else {
            Err(self.file().damaged("its answers are out of order"))
        }
    }

    /// Fills in the answer at a position, if the index has such columns.
    #[inline]
    pub(super) fn fill_ranks(&self, position: u128, ties: &mut Ties, cells: &mut [Value<'_>]) -> Result<()> {
        let Some(ranks) = &self.contents.ranks else { return Ok(()) };
        self.find_ties(ranks, position, ties)?;
        self.fill_from_ties(ranks, position, ties, cells)
    }

    /// The same, where the answer's row in each layer is known.
    #[inline(never)]
    pub(super) fn fill_ranks_in_tree(
        &self,
        ranks: &RankColumns,
        tree: (&Tree, &Reader<'_>),
        position: u128,
        rows: &[u32],
        cells: &mut [Value<'_>],
    ) -> Result<()> {
        let ties = &mut Ties::default();
        self.find_ties_in_tree(ranks, tree, position, rows, ties)?;
        self.fill_from_ties(ranks, position, ties, cells)
    }

    #[inline(always)]
    pub(super) fn fill_from_ties(
        &self,
        ranks: &RankColumns,
        position: u128,
        ties: &mut Ties,
        cells: &mut [Value<'_>],
    ) -> Result<()> {
        for (column, &(place, _)) in ranks.columns.iter().enumerate() {
            cells[place] = self.rank_value(ranks, column, position, ties)?;
        }
        Ok(())
    }

    /// One of the [`RankColumns::columns`], in the answer whose ties have been found.
    #[inline]
    pub(super) fn rank_value(
        &self,
        ranks: &RankColumns,
        column: usize,
        position: u128,
        ties: &mut Ties,
    ) -> Result<Value<'static>> {
        let (_, expression) = &ranks.columns[column];
        let mut of_window =
            |at: usize| Ok(ranks.windows[at].ranking.of(&self.standing(ranks, at, position, ties)?));
        if let Some(window) = expression.as_leaf()
            && let fitting @ (Value::Integer(_) | Value::Float(_)) = of_window(window)?
        {
            return Ok(fitting);
        }
        let values =
            (0..ranks.windows.len()).map(of_window).collect::<Result<SmallVec<[Value<'static>; 4]>>>()?;
        let cell = expression.cell(&|window| values[window]).map_err(|failure| failure.located(""))?;
        Ok(cell.without_text(expression.column_type()))
    }

    #[inline(always)]
    pub(super) fn standing(
        &self,
        ranks: &RankColumns,
        window: usize,
        position: u128,
        ties: &mut Ties,
    ) -> Result<Standing> {
        let Window { partition, peers, distinct, .. } = &ranks.windows[window];
        let groups_before = match distinct {
            Some(distinct) => self.groups_before(ranks, window, distinct, position, ties)?,
            None => 0,
        };
        let (partition, peers) = (&ties.spans[*partition], &ties.spans[*peers]);
        Ok(Standing {
            rows_before: self.contents.offset + position - partition.start,
            rows_before_peers: peers.start.saturating_sub(partition.start),
            rows_with_peers: peers.end - partition.start,
            groups_before,
            all_rows: partition.end - partition.start,
        })
    }

    fn groups_before(
        &self,
        ranks: &RankColumns,
        window: usize,
        distinct: &Index,
        position: u128,
        ties: &mut Ties,
    ) -> Result<u128> {
        let Window { partition, peers, .. } = ranks.windows[window];
        ties.dense.resize(ranks.windows.len(), (0..0, 0));
        let (known, groups_before) = &mut ties.dense[window];
        match &ties.spans[peers] {
            own if own.start == ties.spans[partition].start => *groups_before = 0,
            own if own.start == known.start => {}
            own if own.start == known.end => *groups_before += 1,
            _ => {
                let keys = self.keys_at(position)?;
                let before = |depth: usize| distinct.answers_before(&keys[..ranks.depths[depth].keys], false);
                *groups_before = before(peers)?.saturating_sub(before(partition)?);
            }
        }
        known.clone_from(&ties.spans[peers]);
        Ok(*groups_before)
    }

    /// Of the copies of an answer from `first` on, the first that has the ranks among the values given to `rank`.
    pub(super) fn copy_with_ranks(&self, first: Option<u128>, values: &[Value<'_>]) -> Result<Option<u128>> {
        let (Some(ranks), Some(first)) = (&self.contents.ranks, first) else { return Ok(first) };
        let ties = &mut Ties::default();
        // The selected columns come first among the values, however many hidden ones follow.
        let mut order_at = |column: usize, position: u128| -> Result<Ordering> {
            self.find_ties(ranks, position, ties)?;
            let own = self.rank_value(ranks, column, position, ties)?;
            Ok(Direction::default().compare(&own, &values[ranks.columns[column].0]))
        };
        let mut copies = first..first + 1;
        if ranks.windows.iter().any(|window| window.ranking.tells_peers_apart()) {
            let all = self.ties_at(self.keys().len(), self.contents.offset + first, &self.contents.hints)?;
            copies.end = (all.end - self.contents.offset).min(self.count());
        }
        for column in 0..ranks.columns.len() {
            // The column only rises among the copies, or only falls.
            let at_first = order_at(column, copies.start)?;
            if at_first.is_ne() {
                copies.start =
                    first_where(copies.clone(), |position| Ok(order_at(column, position)? != at_first))?;
                if copies.is_empty() || order_at(column, copies.start)?.is_ne() {
                    return Ok(None);
                }
            }
            copies.end =
                first_where(
                    copies.start + 1..copies.end,
                    |position| Ok(order_at(column, position)?.is_ne()),
                )?;
        }
        Ok(Some(copies.start))
    }
}

impl Tree {
    /// The rows of the answer at a position, in the layers up to that of a variable.
    #[inline(always)]
    pub(super) fn first_rows(&self, reader: &Reader<'_>, position: u128, variable: usize) -> Scratch {
        let mut rows = Scratch::from_elem(0, self.layers.len());
        let layers = self.places.get(variable).map_or(0, |place| place.layer + 1);
        if self.is_narrow {
            self.descend_through::<u64>(layers, reader, position, &mut rows);
        } else {
            self.descend_through::<u128>(layers, reader, position, &mut rows);
        }
        rows
    }
}
