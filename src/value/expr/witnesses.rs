//! The texts that were given keys under a collation, kept until the database has confirmed their order.

use std::{
    io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write},
    path::Path,
    sync::{Mutex, MutexGuard, PoisonError},
};

use tempfile::SpooledTempFile;

/// More than this goes to a temporary file.
const BYTES_IN_MEMORY: usize = 1 << 20;

/// Keys with their texts, in any order and with repeats.
pub(crate) struct Witnesses(Mutex<BufWriter<SpooledTempFile>>);

impl Default for Witnesses {
    fn default() -> Self {
        Self(Mutex::new(BufWriter::new(SpooledTempFile::new(BYTES_IN_MEMORY))))
    }
}

impl Witnesses {
    fn file(&self) -> MutexGuard<'_, BufWriter<SpooledTempFile>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn keep_in(&self, folder: &Path) -> io::Result<()> {
        let mut earlier = self.replace(SpooledTempFile::new_in(BYTES_IN_MEMORY, folder))?;
        io::copy(&mut earlier, &mut *self.file()).map(drop)
    }

    pub(super) fn note(&self, key: &str, text: &str) -> io::Result<()> {
        let mut file = self.file();
        for part in [key, text] {
            file.write_all(&(part.len() as u32).to_le_bytes())?;
            file.write_all(part.as_bytes())?;
        }
        Ok(())
    }

    /// Each key with its text. They are then forgotten.
    pub(crate) fn take(&self) -> io::Result<impl Iterator<Item = io::Result<[String; 2]>> + Send + use<>> {
        let mut file = BufReader::new(self.replace(SpooledTempFile::new(BYTES_IN_MEMORY))?);
        let mut next = move || {
            let is_at_end = file.fill_buf()?.is_empty();
            Ok(if is_at_end { None } else { Some([read_text(&mut file)?, read_text(&mut file)?]) })
        };
        Ok(std::iter::from_fn(move || next().transpose()))
    }

    /// Returns the file so far, at its start.
    fn replace(&self, new: SpooledTempFile) -> io::Result<SpooledTempFile> {
        let mut old =
            std::mem::replace(&mut *self.file(), BufWriter::with_capacity(1 << 16, new)).into_inner()?;
        old.rewind().map(|()| old)
    }
}

fn read_text(file: &mut impl Read) -> io::Result<String> {
    let mut len = [0; 4];
    file.read_exact(&mut len)?;
    let mut bytes = vec![0; u32::from_le_bytes(len) as usize];
    file.read_exact(&mut bytes)?;
    String::from_utf8(bytes).map_err(io::Error::other)
}
