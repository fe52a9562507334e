//! Finished shards, collected in a temporary file until the list of them is known.

use std::{
    fs::File,
    io::{self, Seek, SeekFrom, Write},
};

use crate::{
    base::error::{Error, Result},
    format::{FileWriter, Mapped, manifest::Manifest, shards::padding},
    index::Index,
    table::spill::Memory,
};

pub(crate) struct Assembly<'a> {
    memory: &'a Memory,
    /// How many keys tell the shards apart.
    depth: usize,
    file: File,
    listing: Option<Manifest>,
}

impl<'a> Assembly<'a> {
    pub(crate) fn new(depth: usize, memory: &'a Memory) -> Result<Self> {
        Ok(Self { memory, depth, file: memory.temporary_file()?, listing: None })
    }

    /// The answers so far.
    pub(crate) fn count(&self) -> u128 {
        self.listing.as_ref().map_or(0, |listing| listing.count)
    }

    /// `check` sees the shard before it is added.
    pub(crate) fn add(
        &mut self,
        body: Vec<u8>,
        mut manifest: Manifest,
        check: impl FnOnce(&Index) -> Result<()>,
    ) -> Result<()> {
        let failure = |cause| self.memory.failure(cause);
        let start = self.file.stream_position().map_err(failure)?;
        FileWriter::new(&self.file, self.memory.folder())?.finish(&body, &mut manifest, &mut io::empty())?;
        drop(body);
        let shard = Index::new(Mapped::open_from(&self.file, start, self.memory.folder())?)?;
        check(&shard)?;
        let own = shard.as_shard(self.depth, false)?;
        match &mut self.listing {
            Some(listing) => listing.append(&own).ok_or_else(Error::too_many_answers)?,
            None => self.listing = Some(own),
        }
        let bytes = shard.file().bytes().len() as u64;
        drop(shard);
        if manifest.count == 0 {
            return self
                .file
                .set_len(start)
                .and_then(|()| self.file.seek(SeekFrom::Start(start)))
                .map(drop)
                .map_err(failure);
        }
        self.file.write_all(padding(bytes)).map_err(failure)
    }

    /// The manifest, and what follows it.
    pub(crate) fn finish(mut self) -> Result<(Manifest, File)> {
        self.file.rewind().map_err(|cause| self.memory.failure(cause))?;
        Ok((self.listing.unwrap_or_default(), self.file))
    }
}
