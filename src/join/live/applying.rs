//! What a store does with a live index.

use std::path::Path;

use super::{
    open::Live,
    writer::{Applied, Writer},
};
use crate::{base::error::Result, join::Join, live::Changes, store::Store};

impl Store {
    /// Changes the tables of a live index, as one atomic and durable commit. On any error, the index is as it was.
    ///
    /// A [`Session`](crate::Session) does the same faster from the second commit on, and does not wait for a compaction.
    ///
    /// ```
    /// # let (folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
    /// use joindex::{Changes, IfExists, Join};
    /// let join = Join::new("SELECT * FROM R JOIN S USING (y)").data(folder.path()).live();
    /// assert_eq!(join.build(&store, "paths", IfExists::Fail)?.index.count(), 5);
    /// std::fs::write(folder.path().join("new.csv"), "x,y\n7,5\n")?;
    /// let changes = Changes::new().upsert("R", folder.path().join("new.csv"));
    /// assert_eq!(store.apply("paths", &changes)?.index.count(), 8);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn apply(&self, name: &str, changes: &Changes) -> Result<Applied> {
        Writer::new(Join::new(""), self, name).apply(changes)
    }

    /// Copies an index to one file, atomically, after checking its checksums. The copy of a live index is not live.
    ///
    /// [`Index::open`](crate::Index::open) reads that file, and [`Self::import`] adds it to any store.
    pub fn export(&self, name: &str, path: impl AsRef<Path>) -> Result<()> {
        loop {
            let index = self.index(name)?;
            let copy = if index.is_live() {
                Live::open(&index, &Join::new(""), None).and_then(|live| live.frozen(self))
            } else {
                Ok(index.clone())
            };
            // A writer may have built it again, and removed the old tables.
            if copy.is_ok() || self.index(name)?.path() == index.path() {
                return self.write_copy(&copy?, path.as_ref());
            }
        }
    }
}
