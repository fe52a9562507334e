//! Which runs of a sorted column some conditions accept, for given values of their other variables.

use std::{cmp::Ordering, ops::Range};

use rayon::prelude::*;

use super::{Database, thresholds::Threshold};
use crate::{
    base::{error::Result, lists::place_of, work::observer::Observer},
    execute::relation::{Domain, MISSING, PARALLEL_ROWS, Relation, Runs},
    plan::conjunctive::{Query, Var},
    value::{
        Type, Value,
        expr::{Expr, Operation, evaluate::Failure, monotone::Turn, row_set::RowSet},
    },
};

/// A probe evaluates its conditions a dozen times, so few make a task.
const PROBES_A_TASK: usize = 1 << 10;

/// Conditions on one variable, ready to be tested for each row of a relation that has their other variables.
pub(crate) struct Acceptor<'a> {
    query: &'a Query,
    /// Leaf 0 is the variable, and the others number `others` from 1.
    conditions: Vec<Expr<usize>>,
    /// The same conditions, if all are so plain.
    thresholds: Option<Vec<Threshold<'a>>>,
    crossings: Vec<[Expr<usize>; 2]>,
    lists: Vec<MemberLists>,
    domain: &'a Domain,
    others: Vec<(&'a Domain, &'a [u32])>,
    /// The codes that follow no trend.
    odd_codes: Vec<u32>,
    pub len: usize,
}

/// The rows of a set, grouped by all columns but the variable's.
struct MemberLists {
    /// Compute those columns.
    keys: Vec<Expr<usize>>,
    groups: RowSet,
    /// For each group, the variable's codes in it.
    codes: Vec<Vec<u32>>,
}

impl<'a> Acceptor<'a> {
    pub(crate) fn new(
        query: &'a Query,
        database: &'a Database,
        conditions: &[Expr<Var>],
        variable: Var,
        probes: &'a Relation,
    ) -> Self {
        let mut slots = vec![variable];
        let mut slot = |variable: Var| place_of(&mut slots, variable);
        let conditions: Vec<Expr<usize>> =
            conditions.iter().map(|condition| condition.renamed(&mut slot)).collect();
        let domain = database.domain(variable);
        let mut crossings = Vec::new();
        let mut lists = Vec::new();
        for turn in conditions.iter().flat_map(|condition| condition.turns(0)).flatten() {
            match turn {
                Turn::Crossing { left, right } => crossings.push([left, right]),
                Turn::Members { member, at } => lists.extend(MemberLists::new(member, at, domain)),
            }
        }
        let odd_values = match (domain.value_type, domain.value_type.infinity()) {
            (Type::Float, _) => [f64::NEG_INFINITY, f64::INFINITY, f64::NAN].map(Value::Float).into(),
            (own, Some(infinity)) => {
                [-infinity - 1, -infinity, infinity].map(|ordinal| own.value(ordinal)).into()
            }
            _ => Vec::new(),
        };
        let odd_codes =
            odd_values.iter().chain([&Value::Null]).filter_map(|value| domain.code(value)).collect();
        let others: Vec<_> =
            slots[1..].iter().map(|&other| (database.domain(other), probes.column(other))).collect();
        let thresholds =
            conditions.iter().map(|condition| Threshold::new(condition, domain, &others)).collect();
        Self { query, conditions, thresholds, crossings, lists, domain, others, odd_codes, len: probes.len }
    }

    /// The runs that sets make beyond those that their own rows pay for, where many probes share a group.
    pub(crate) fn surplus(&self) -> u128 {
        let surplus = |lists: &MemberLists| {
            let listed =
                |probe: usize| lists.of(&|slot| self.other(slot, probe)).map_or(0, <[u32]>::len) as u128;
            let total: u128 = (0..self.len).into_par_iter().with_min_len(PARALLEL_ROWS).map(listed).sum();
            let size: usize = lists.codes.iter().map(Vec::len).sum();
            if total > 4 * (size + self.len) as u128 + 4096 { total } else { 0 }
        };
        self.lists.iter().map(surplus).sum()
    }

    #[inline]
    fn other(&self, slot: usize, probe: usize) -> Value<'a> {
        let (domain, codes) = self.others[slot - 1];
        domain.value(codes[probe])
    }

    /// For each probe, the runs that it accepts within its `rows` of `codes`, which ascend there.
    pub(crate) fn runs(
        &self,
        codes: &[u32],
        observer: &dyn Observer,
        rows: impl Fn(usize) -> Range<usize> + Sync,
    ) -> Result<Runs> {
        let task = |start: usize| {
            observer.keep_going()?;
            let mut runs = Runs::default();
            let mut search = Search {
                acceptor: self,
                codes,
                probe: 0,
                edges: Vec::new(),
                hints: vec![0; self.crossings.len()],
            };
            for probe in start..self.len.min(start + PROBES_A_TASK) {
                search.probe = probe;
                search
                    .accepted(rows(probe), &mut runs)
                    .map_err(|failure| failure.located(&self.query.text))?;
            }
            Ok(runs)
        };
        let tasks: Vec<Result<Runs>> =
            (0..self.len).into_par_iter().step_by(PROBES_A_TASK).map(task).collect();
        Runs::concatenated(tasks.into_iter().collect::<Result<_>>()?)
    }
}

impl MemberLists {
    fn new(mut member: Expr<usize>, at: usize, domain: &Domain) -> Option<Self> {
        let mut keys = std::mem::take(&mut member.arguments);
        keys.remove(at);
        let Some(Operation::Member(set)) = member.operation() else { return None };
        let mut types = set.types().to_vec();
        types.remove(at);
        let mut lists = Self { keys, groups: RowSet::new(types), codes: Vec::new() };
        for row in 0..set.len() {
            let mut values: Vec<Value<'_>> = set.row(row).iter().map(|cell| cell.value()).collect();
            if let Some((code, group)) = domain.code(&values.remove(at)).zip(lists.groups.insert(&values)) {
                lists.codes.resize(lists.groups.len(), Vec::new());
                lists.codes[group].push(code);
            }
        }
        Some(lists)
    }

    fn of<'v>(&'v self, row: &dyn Fn(usize) -> Value<'v>) -> Option<&'v [u32]> {
        let keys = self
            .keys
            .iter()
            .map(|key| key.evaluate(row).ok())
            .collect::<Option<smallvec::SmallVec<[_; 4]>>>()?;
        let group =
            self.groups.find(&keys.iter().map(|key| key.value()).collect::<smallvec::SmallVec<[_; 4]>>())?;
        self.codes.get(group).map(Vec::as_slice)
    }
}

/// One thread's search, probe after probe.
struct Search<'a> {
    acceptor: &'a Acceptor<'a>,
    codes: &'a [u32],
    probe: usize,
    /// The rows at which the truth may change.
    edges: Vec<usize>,
    /// For each crossing, where it was for the probe before. Probes are sorted, so it is near.
    hints: Vec<usize>,
}

impl<'a> Search<'a> {
    #[inline]
    fn value(&self, slot: usize, row: usize) -> Value<'a> {
        if slot == 0 {
            self.acceptor.domain.value(self.codes[row])
        } else {
            self.acceptor.other(slot, self.probe)
        }
    }

    /// Adds the probe's runs.
    fn accepted(&mut self, rows: Range<usize>, runs: &mut Runs) -> Result<(), Failure> {
        let acceptor = self.acceptor;
        if let Some(thresholds) = &acceptor.thresholds {
            let mut run = rows;
            for threshold in thresholds {
                let accepted = threshold.accepted(self.probe);
                let row_of =
                    |code: u32| run.start + self.codes[run.clone()].partition_point(|&own| own < code);
                run = row_of(accepted.start)..row_of(accepted.end);
            }
            if !run.is_empty() {
                runs.push(run.start as u32..run.end as u32);
            }
            runs.end_list();
            return Ok(());
        }
        self.edges.clear();
        self.edges.extend([rows.start, rows.end]);
        let mut ordinary = rows.clone();
        // Odd values sort at either end.
        while let Some(&code) =
            self.codes[ordinary.clone()].first().filter(|code| acceptor.odd_codes.contains(code))
        {
            ordinary.start += self.codes[ordinary.clone()].partition_point(|&own| own == code);
            self.edges.push(ordinary.start);
        }
        while let Some(&code) =
            self.codes[ordinary.clone()].last().filter(|code| acceptor.odd_codes.contains(code))
        {
            ordinary.end = ordinary.start + self.codes[ordinary.clone()].partition_point(|&own| own < code);
            self.edges.push(ordinary.end);
        }
        if !ordinary.is_empty() {
            for crossing in 0..acceptor.crossings.len() {
                self.add_crossing(crossing, ordinary.clone())?;
            }
        }
        for lists in &acceptor.lists {
            let probe = self.probe;
            for &code in lists.of(&|slot| acceptor.other(slot, probe)).unwrap_or_default() {
                let first = rows.start + self.codes[rows.clone()].partition_point(|&own| own < code);
                self.edges
                    .extend([first, first_after(first..rows.end, first, |row| Ok(self.codes[row] == code))?]);
            }
        }
        self.edges.sort_unstable();
        self.edges.dedup();
        for piece in self.edges.windows(2) {
            let holds = |all: bool, condition: &Expr<usize>| {
                Ok(all && condition.holds(&|slot| self.value(slot, piece[0]))?)
            };
            if acceptor.conditions.iter().try_fold(true, holds)? {
                runs.push(piece[0] as u32..piece[1] as u32);
            }
        }
        runs.end_list();
        Ok(())
    }

    /// The order of the two sides changes at most twice along the rows: to equal, and past it.
    fn add_crossing(&mut self, crossing: usize, rows: Range<usize>) -> Result<(), Failure> {
        let [left, right] = &self.acceptor.crossings[crossing];
        let order = |row: usize| -> Result<Option<Ordering>, Failure> {
            let values = |slot: usize| self.value(slot, row);
            Ok(left.evaluate(&values)?.value().compare(&right.evaluate(&values)?.value()))
        };
        let first = order(rows.start)?;
        let change = first_after(rows.clone(), self.hints[crossing], |row| Ok(order(row)? == first))?;
        let past = first_after(change..rows.end, change, |row| Ok(order(row)? == Some(Ordering::Equal)))?;
        self.hints[crossing] = change;
        self.edges.extend([change, past]);
        Ok(())
    }
}

/// The first of the rows that `is_before` is false of, in time logarithmic in its distance from `hint`.
fn first_after(
    mut rows: Range<usize>,
    hint: usize,
    is_before: impl Fn(usize) -> Result<bool, Failure>,
) -> Result<usize, Failure> {
    let mut row = hint.clamp(rows.start, rows.end.max(rows.start + 1) - 1);
    let mut step = 1;
    while !rows.is_empty() {
        if is_before(row)? {
            rows.start = row + 1;
            row += step;
        } else {
            rows.end = row;
            row = row.wrapping_sub(step);
        }
        step = step.saturating_mul(2).min(MISSING as usize);
        if !rows.contains(&row) {
            row = rows.start.midpoint(rows.end);
        }
    }
    Ok(rows.start)
}
