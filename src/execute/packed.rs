//! An index between its packing and its last byte, when a key, ranks or a page may still be added.

use std::{fs::File, path::Path};

use crate::{
    base::error::Result,
    format::{FileWriter, Mapped, extension::Extension, manifest::Manifest},
    index::Index,
    query::statement::Page,
    table::spill::Memory,
};

/// An index whose file is not yet finished. The manifest lacks its label and provenance.
pub(crate) struct Packed {
    /// If the body has gone to its file, it is not here.
    pub body: Vec<u8>,
    pub file: Option<FileWriter>,
    pub manifest: Manifest,
    /// What follows the manifest, if it lists shards.
    pub shards: Option<File>,
    /// How many answers there are without the page, if the index lacks some of those.
    pub all_answers: Option<u128>,
}

impl Packed {
    pub(super) fn body_bytes(&self) -> usize {
        self.file.as_ref().map_or(self.body.len(), FileWriter::body_bytes)
    }

    /// Adds whole blocks to the body.
    pub(super) fn add_blocks(&mut self, blocks: &[u8]) -> Result<()> {
        if let Some(file) = &mut self.file {
            return file.write(blocks);
        }
        self.body.reserve_exact(blocks.len());
        self.body.extend(blocks);
        Ok(())
    }

    /// Reads it as an index, with no copy of the body. After an error, it has none.
    pub(super) fn with_index<T>(&mut self, read: impl FnOnce(&Index) -> Result<T>) -> Result<T> {
        if let Some(file) = &self.file {
            return read(&Index::new(Mapped::unfinished_file(file, self.manifest.clone())?)?);
        }
        let index = Index::new(Mapped::unfinished(std::mem::take(&mut self.body), self.manifest.clone()))?;
        let outcome = read(&index)?;
        self.body = index.into_body();
        Ok(outcome)
    }

    pub(super) fn paged(mut self, page: Page) -> Self {
        if !page.is_all() {
            let positions = page.within(self.manifest.count);
            self.manifest
                .extensions
                .push(Extension::Page { offset: positions.start, count: positions.end - positions.start });
        }
        self
    }

    /// In memory, or with shards, in a temporary file.
    pub(crate) fn into_index(mut self, memory: &Memory) -> Result<Index> {
        let Some(mut shards) = self.shards else {
            return Ok(Index::in_memory(self.body, self.manifest)?.out_of(self.all_answers));
        };
        let file = memory.temporary_file()?;
        FileWriter::new(&file, memory.folder())?.finish(&self.body, &mut self.manifest, &mut shards)?;
        Ok(Index::from_file(&file, Path::new(""))?.out_of(self.all_answers))
    }
}
