//! Planning and running a [`Stream`]. Each piece of the largest table goes through the filters and probes on one thread.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    partners::{PartnerTables, RowsByKey},
    workspace::Workspace,
};
use crate::{
    base::error::Result,
    plan::{
        conjunctive::{Query, Var},
        stream::{Partners, Probe, Stream},
    },
    query::statement::{ColumnRef, Expression, TableId},
    table::{batch::Batch, frame::Frame},
};

/// What a batch takes at most for each row, and each of its atoms and variables.
const BATCH_BYTES_A_CELL: u64 = 24;
/// What a partner's column takes for each row, and for each byte of its entries, while its pieces are put together.
const PARTNER_BYTES_A_CELL: u64 = 40;
const PARTNER_BYTES_A_BYTE: u64 = 2;

/// Answers the planner's questions, and keeps what it reads for them.
struct Lookahead<'w, 'a> {
    workspace: &'w Workspace<'a>,
    read: PartnerTables,
}

impl Partners for Lookahead<'_, '_> {
    fn table_rows(&self, table: TableId) -> u64 {
        self.workspace.tables[&table].rows() as u64
    }

    fn narrow(&mut self, query: &Query, driver: usize) -> Result<Vec<u64>> {
        let atoms = 0..query.atoms.len();
        self.read.frames =
            self.workspace.sifted(query, atoms.clone().filter(|&atom| atom != driver).collect())?;
        Ok(atoms.map(|atom| self.read.frames.get(&atom).map_or(0, |frame| frame.rows() as u64)).collect())
    }

    fn most_alike(&mut self, query: &Query, atom: usize, variables: &[Var]) -> Result<Option<u64>> {
        let name = (atom, variables.to_vec());
        if !self.read.by_key.contains_key(&name) {
            let frame = &self.read.frames[&atom];
            let keys: Vec<_> =
                variables.iter().filter_map(|&own| query.atoms[atom].content_of(own)).collect();
            let Some(claim) = self.workspace.claim_for_keys(frame, &keys) else { return Ok(None) };
            let nulls_match: Vec<bool> = variables.iter().map(|&own| !query.rejects_null(own)).collect();
            let rows =
                RowsByKey::new(&self.workspace.cells_by_piece(frame, &keys)?, &frame.lens, &nulls_match);
            self.read.by_key.insert(name.clone(), rows);
            self.read.claims.push(claim);
        }
        Ok(Some(self.read.by_key[&name].most_alike.into()))
    }
}

impl Lookahead<'_, '_> {
    /// Keeps just what a stream needs, and claims the memory for running it. `None` if there is too little.
    fn settle(mut self, stream: &Stream) -> Result<Option<PartnerTables>> {
        let query = &stream.query;
        let mut bytes = 0;
        for Probe { atom, variables, .. } in &stream.probes {
            if self.most_alike(query, *atom, variables)?.is_none() {
                return Ok(None);
            }
            let frame = &self.read.frames[atom];
            bytes += PARTNER_BYTES_A_CELL * (frame.rows() * frame.columns.len()) as u64;
            bytes += PARTNER_BYTES_A_BYTE * frame.entry_bytes();
        }
        let is_probed = |atom: usize, variables: &[Var]| {
            stream.probes.iter().any(|probe| probe.atom == atom && probe.variables == variables)
        };
        self.read.by_key.retain(|(atom, variables), _| is_probed(*atom, variables));
        let lens = &self.workspace.tables[&query.atoms[stream.driver].table].lens;
        let rows = lens.iter().copied().max().unwrap_or(0) * rayon::current_num_threads().min(lens.len());
        bytes += BATCH_BYTES_A_CELL
            * (rows * stream.answers_a_row * (query.atoms.len() + query.variables.len())) as u64;
        let Some(claim) = self.workspace.memory.claim_spare(bytes) else { return Ok(None) };
        self.read.claims.push(claim);
        Ok(Some(self.read))
    }
}

impl Workspace<'_> {
    /// The smaller tables are read for this, and are kept for as long as the stream may still run.
    pub(super) fn plan_stream(&mut self, query: &Query) -> Result<Option<Arc<Stream>>> {
        self.partner_tables.retain(|(stream, _)| stream.strong_count() > 0);
        let mut lookahead = Lookahead { workspace: self, read: PartnerTables::default() };
        let Some(stream) = Stream::new(query, self.budget.remaining(), &mut lookahead)? else {
            return Ok(None);
        };
        let Some(tables) = lookahead.settle(&stream)? else { return Ok(None) };
        let stream = Arc::new(stream);
        self.partner_tables.push((Arc::downgrade(&stream), tables));
        Ok(Some(stream))
    }

    /// Does some work on the answers of each piece of a stream, which reads no other columns than `wanted` does.
    pub(super) fn run_stream<T: Send>(
        &mut self,
        stream: &Arc<Stream>,
        wanted: &[Expression],
        work: impl Fn(usize, &mut Batch<'_>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let planned = self.partner_tables.iter().position(|(own, _)| own.as_ptr() == Arc::as_ptr(stream));
        let (_, mut tables) =
            self.partner_tables.swap_remove(planned.expect("a stream is planned here, and runs once"));
        let keys = stream.probes.iter().flat_map(|probe| &probe.keys);
        let read: Vec<ColumnRef> =
            keys.chain(&stream.conditions).chain(wanted).flat_map(Expression::leaves).collect();
        let mut frames = BTreeMap::new();
        for (source, mut frame) in std::mem::take(&mut tables.frames) {
            frame.columns.retain(|&column, _| read.contains(&ColumnRef { source, column }));
            frames.insert(source, frame.in_pieces_of(usize::MAX)?);
        }
        let driver = &stream.query.atoms[stream.driver];
        let of_driver = |column| ColumnRef { source: stream.driver, column };
        let filters: Vec<Expression> =
            driver.filters.iter().map(|filter| filter.renamed(of_driver)).collect();
        let flow = Flow { stream, filters, tables: &tables, frames: &frames };
        self.scan(&self.tables[&driver.table], &driver.filters).each_piece(
            stream.driver,
            |piece, mut batch| {
                flow.join(&mut batch)?;
                work(piece, &mut batch)
            },
        )
    }
}

/// A stream that is running.
struct Flow<'f> {
    stream: &'f Stream,
    /// Those of the driver.
    filters: Vec<Expression>,
    tables: &'f PartnerTables,
    /// The rows of each probed atom, in one piece.
    frames: &'f BTreeMap<usize, Frame>,
}

impl<'f> Flow<'f> {
    /// Turns a piece of the driver into its answers.
    fn join(&self, batch: &mut Batch<'f>) -> Result<()> {
        let (early, late) = self.stream.probes.split_at(self.stream.early_probes);
        early.iter().try_for_each(|probe| self.probe(probe, batch))?;
        batch.filter(&self.filters)?;
        let mut open: Vec<&Expression> = self.stream.conditions.iter().collect();
        let mut failed = Vec::new();
        for probe in late {
            let is_ready =
                |condition: &mut &Expression| condition.sources().iter().all(|&own| batch.has_source(own));
            for condition in Vec::from_iter(open.extract_if(.., is_ready)) {
                if !batch.try_filter(condition)? {
                    failed.push(condition);
                }
            }
            self.probe(probe, batch)?;
        }
        // A condition fails only for a row that all else lets through.
        batch.filter(open.into_iter().chain(failed))
    }

    fn probe(&self, probe: &Probe, batch: &mut Batch<'f>) -> Result<()> {
        let keys = probe.keys.iter().map(|key| batch.cells(key)).collect::<Result<Vec<_>>>()?;
        let by_key = &self.tables.by_key[&(probe.atom, probe.variables.clone())];
        let (rows, partners) = by_key.pairs(&keys, batch.len());
        if by_key.most_alike > 1 {
            batch.repeat(rows)
        } else {
            batch.keep(rows)
        }
        batch.join(probe.atom, &self.frames[&probe.atom], partners);
        Ok(())
    }
}
