//! The planner's questions, answered from atoms in temporary files.

use std::ops::ControlFlow;

use super::{
    atom::{Atom, Marks},
    passes::{Table, Workplace},
};
use crate::{
    base::{error::Result, work::observer::Observer},
    execute::build::{Database, Encodings},
    plan::{
        conjunctive::{Fd, Query, Var, VarSet},
        elimination::semi_joins,
        facts::Facts,
    },
    table::{frame::Frame, spill::Memory},
};

/// The atoms of a query that is too large for memory.
pub(crate) struct Spilled<'a> {
    pub atoms: Vec<Atom>,
    workplace: Workplace<'a>,
}

/// A piece, and a row of it.
type Place = (u32, u32);

impl<'a> Spilled<'a> {
    /// Does what [`Database::new`] does but encode: checks the declared FDs, and leaves out rows that cannot join.
    pub(crate) fn new(
        query: &Query,
        frames: Vec<Frame>,
        memory: &'a Memory,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        let atoms = frames.into_iter().enumerate().map(|(at, frame)| Atom::new(query, at, frame)).collect();
        let mut spilled = Self { atoms, workplace: Workplace { memory, observer } };
        for fd in &query.fds[..query.declared_fds] {
            spilled.keep_sound_rows(fd.atom, VarSet::EMPTY)?;
            spilled.check(query, fd)?;
        }
        (0..query.atoms.len()).try_for_each(|atom| spilled.keep_sound_rows(atom, query.never_null()))?;
        Ok(spilled)
    }

    fn keep_sound_rows(&mut self, at: usize, never_null: VarSet) -> Result<()> {
        let atom = &self.atoms[at];
        self.atoms[at].live =
            Marks::new(atom, self.workplace.memory, |piece| atom.sound_rows(piece, never_null))?;
        Ok(())
    }

    /// A database of two rows that break the FD words the error.
    fn check(&self, query: &Query, fd: &Fd) -> Result<()> {
        let Some(&(_, places)) = self.violations(fd.atom, fd.from, VarSet::of(fd.to))?.first() else {
            return Ok(());
        };
        let rows = self.atoms.iter().enumerate().map(|(at, atom)| {
            let own = if at == fd.atom { &places[..] } else { &[] };
            atom.frame.rows_at(own.iter().map(|&(piece, row)| (piece as usize, row)))
        });
        Database::new(query, rows.collect::<Result<_>>()?, VarSet::EMPTY, &mut Encodings::default()).map(drop)
    }

    /// For each of `candidates` that `from` does not determine, two rows that show it.
    fn violations(&self, atom: usize, from: VarSet, candidates: VarSet) -> Result<Vec<(Var, [Place; 2])>> {
        let atom = &self.atoms[atom];
        let mut violations = Vec::new();
        for candidate in candidates.iter() {
            let mut found = None;
            for pass in self.workplace.passes(atom.live.rows, size_of::<(u64, u64, Place)>()) {
                let mut firsts: Table<(u64, Place)> = pass.table();
                let read = |piece: usize| {
                    let keys = atom.hashes(piece, from)?;
                    let values = atom.hashes(piece, VarSet::of(candidate))?;
                    let rows = atom.live_rows(piece)?.into_iter().filter(|&row| pass.has(keys[row as usize]));
                    Ok(rows.map(|row| (row, keys[row as usize], values[row as usize])).collect::<Vec<_>>())
                };
                self.workplace.scan(atom, read, |piece, rows| {
                    found = rows.into_iter().find_map(|(row, key, value)| {
                        let place = (piece as u32, row);
                        let &mut (first_value, first) = firsts.entry(key).or_insert((value, place));
                        (first_value != value).then_some((candidate, [first, place]))
                    });
                    if found.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
                })?;
                if found.is_some() {
                    break;
                }
            }
            violations.extend(found);
        }
        Ok(violations)
    }
}

/// Leaves out the rows that join with nothing.
pub(super) fn reduce(atoms: &mut [Atom], workplace: Workplace<'_>) -> Result<()> {
    for (narrowed, by) in semi_joins(&atoms.iter().map(Atom::variables).collect::<Vec<_>>()) {
        atoms[narrowed].live = workplace.reach(&atoms[by], &atoms[by].live, &atoms[narrowed])?;
    }
    Ok(())
}

impl Facts for Spilled<'_> {
    fn reduce(&mut self) -> Result<()> {
        reduce(&mut self.atoms, self.workplace)
    }

    fn determined(&mut self, atom: usize, from: VarSet, candidates: VarSet) -> Result<VarSet> {
        Ok(candidates
            - self.violations(atom, from, candidates)?.into_iter().map(|(variable, _)| variable).collect())
    }

    fn bounds(&mut self, atom: usize, variable: Var) -> Result<Option<(i128, i128)>> {
        self.workplace.bounds(&self.atoms[atom], variable)
    }

    fn rows(&mut self, atom: usize) -> Result<f64> {
        Ok(self.atoms[atom].live.rows as f64)
    }

    fn collisions(&mut self, atom: usize, variable: Var) -> Result<f64> {
        let atom = &self.atoms[atom];
        let mut collisions = 0;
        for pass in self.workplace.passes(atom.live.rows, size_of::<(u64, u64)>()) {
            let mut frequencies: Table<u64> = pass.table();
            let read = |piece: usize| {
                let hashes = atom.hashes(piece, VarSet::of(variable))?;
                let live = atom.live_rows(piece)?.into_iter().map(|row| hashes[row as usize]);
                Ok(live.filter(|&hash| pass.has(hash)).collect::<Vec<_>>())
            };
            self.workplace.scan(atom, read, |_, hashes| {
                hashes.into_iter().for_each(|hash| *frequencies.entry(hash).or_default() += 1);
                ControlFlow::Continue(())
            })?;
            collisions += frequencies.values().map(|&frequency| u128::from(frequency).pow(2)).sum::<u128>();
        }
        Ok(collisions as f64)
    }
}
