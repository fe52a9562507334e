//! Rebuilding the catalog from the index files, each of which knows its own name.

use std::{collections::BTreeMap, path::PathBuf};

use super::{
    Store,
    catalog::{Catalog, Contents, Entry},
    publish::Session,
};
use crate::{
    base::error::{ErrorKind, Result},
    index::Index,
};

/// What [`Store::repair`] found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Repair {
    /// The indexes that the catalog now lists.
    pub indexes: Vec<String>,
    /// Index files that cannot be read, under the names that they were moved to. They may be deleted.
    pub set_aside: Vec<PathBuf>,
    /// Indexes that the old catalog listed, but that have no readable file.
    pub lost: Vec<String>,
}

impl Store {
    /// Rebuilds the catalog from the index files. Harmless on a sound store.
    ///
    /// Of several files with one name, the newest that is sound wins.
    pub fn repair(&self) -> Result<Repair> {
        let folder = &self.folder;
        if !folder.path.exists() {
            return Ok(Repair::default());
        }
        let lock = folder.lock(&())?;
        let old = match Catalog::open(folder) {
            Err(error) if error.kind() == ErrorKind::Damaged => Contents::default(),
            opened => opened?.contents,
        };
        let generations = folder.index_generations()?;
        let mut new = Contents {
            generation: generations.iter().copied().fold(old.generation, u64::max),
            recipes: old.recipes.clone(),
            ..Contents::default()
        };
        let mut by_name: BTreeMap<String, Vec<(u64, Index)>> = BTreeMap::new();
        let mut unreadable = Vec::new();
        for &generation in &generations {
            match Index::open(folder.index_file(generation)) {
                Ok(index) => {
                    by_name.entry(index.info().name().to_owned()).or_default().push((generation, index))
                }
                Err(error) if error.kind() == ErrorKind::Damaged => unreadable.push(generation),
                Err(error) => return Err(error),
            }
        }
        for (name, mut files) in by_name {
            // A loose file is a leftover, unless the catalog is out of date and lists a file that is gone.
            if old.entries.get(&name).is_none_or(|entry| generations.contains(&entry.generation)) {
                let loose = files.extract_if(.., |(generation, _)| old.loose.contains(generation));
                new.loose.extend(loose.map(|(generation, _)| generation));
            }
            while let Some((generation, index)) = files.pop() {
                if files.is_empty() || index.verify().is_ok() {
                    new.entries.insert(name, Entry::new(generation, &index));
                    break;
                }
                unreadable.push(generation);
            }
            new.loose.extend(files.iter().map(|&(generation, _)| generation));
        }

        let mut repair = Repair { indexes: new.entries.keys().cloned().collect(), ..Repair::default() };
        repair.lost = old.entries.into_keys().filter(|name| !new.entries.contains_key(name)).collect();
        for file in unreadable.into_iter().map(|generation| folder.index_file(generation)) {
            let aside = file.with_extension("damaged");
            folder.rename(&file, &aside)?;
            repair.set_aside.push(aside);
        }
        Session { catalog: Catalog::create(folder, new)?, folder, _lock: lock }.clean_up();
        Ok(repair)
    }
}
