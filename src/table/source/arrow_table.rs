//! A table that the program hands over as Arrow batches, all at once or as a stream.

use std::ops::Range;

use super::{
    batch::Batch,
    file::SourceFile,
    table::{Scan, Table},
};
use crate::{base::error::Result, table::spill::Held};

pub(super) struct ArrowTable {
    pub batches: SourceFile,
    pub is_stream: bool,
}

impl Table for ArrowTable {
    fn columns(&self) -> &[String] {
        &self.batches.columns
    }

    fn struct_fields(&self) -> Range<usize> {
        self.batches.struct_fields.clone()
    }

    /// Two streams from one database connection cannot be open at once.
    fn scans_alone(&self) -> bool {
        self.is_stream
    }

    fn scan(self: Box<Self>, scan: &Scan<'_>) -> Result<Vec<Batch<Held>>> {
        let meanings = scan.meanings(&self.batches);
        scan.read(self.batches, &scan.wanted.iter().copied().map(Some).collect::<Vec<_>>(), &meanings)
    }
}
