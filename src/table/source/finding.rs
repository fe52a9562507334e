//! Which table a name in a query means.

use std::path::Path;

use super::tables::{Location, Tables};
use crate::{
    base::{
        error::{Error, ErrorKind, Result},
        files,
        text::{find_name, listed, quoted, suggestion},
    },
    index::Index,
    query::{TableName, is_default_schema},
};

impl Tables<'_> {
    /// A source of the name comes first, then a file at that path, and then an index of the store.
    pub(super) fn find(&mut self, name: TableName<'_>) -> Result<(String, Location)> {
        if let Some(system) = &self.sources.system
            && let Some((name, rows)) = system.table(name)?
        {
            // A query may name it again, when the store has changed.
            let rows = self.system_tables.entry(name.clone()).or_insert(rows).clone();
            return Ok((name, Location::Memory(rows.schema(), vec![rows])));
        }
        if let Some(schema) = name.schema {
            let whole = format!("{schema}.{}", name.text);
            match self.find_source(TableName { text: &whole, ..name })? {
                Some(source @ (_, Location::Database(..))) => return Ok(source),
                _ if is_default_schema(schema) => {}
                _ if self.catalogs.is_empty() && self.sources.system.is_none() => {
                    let whole = quoted(&whole);
                    return Err(Error::query(format!(
                        "{whole} has too many parts; a file's path goes in single quotes"
                    )));
                }
                _ => return Err(Error::query(format!("there is no table {}", quoted(&whole)))),
            }
        }
        if let Some(source) = self.find_source(name)? {
            return Ok(source);
        }
        let path = || Ok((name.text.to_owned(), Location::Path(name.text.into())));
        let may_be_a_path = name.quoted && !self.sources.refuses_paths;
        if may_be_a_path && (name.text.contains('*') || Path::new(name.text).exists()) {
            return path();
        }
        let looks_like_a_path = name.quoted && name.text.contains(['/', '.', '*']);
        let mut names: Vec<String> = self.known.iter().map(|(name, _)| name.clone()).collect();
        match self.find_index(name.text, &mut names) {
            Ok(Some((name, index))) => return Ok((name, Location::Index(index))),
            _ if may_be_a_path && looks_like_a_path => return path(),
            outcome => outcome?,
        };
        let advice = match self.sources.refuses_paths {
            true if looks_like_a_path => {
                "; only the store's indexes can be read here, and no file".to_owned()
            }
            false if names.is_empty() && self.catalogs.is_empty() => {
                "; --table NAME=PATH or --data DIR gives tables".to_owned()
            }
            _ => suggestion(name.text, &names),
        };
        Err(Error::query(format!("there is no table {}{advice}", quoted(name.text))))
    }

    /// If there is none, the names of those that there are have been added to `names`.
    fn find_index(&mut self, name: &str, names: &mut Vec<String>) -> Result<Option<(String, Index)>> {
        let Some(indexes) = &self.sources.store else { return Ok(None) };
        let open = |name: &str| {
            let known = self.stored_indexes.iter().chain(&self.sources.pinned).find(|(own, _)| own == name);
            known.map_or_else(
                || Ok((name.to_owned(), indexes.get(name)?)),
                |known| Ok::<_, Error>(known.clone()),
            )
        };
        let found = match open(name) {
            Err(error) if error.kind() == ErrorKind::UnknownIndex => {
                let listed: Vec<String> =
                    indexes.store.list()?.into_iter().map(|listing| listing.name).collect();
                let [at] = find_name(name, &listed)[..] else {
                    names.extend(listed);
                    return Ok(None);
                };
                open(&listed[at])?
            }
            found => found?,
        };
        if self.stored_indexes.iter().all(|(own, _)| *own != found.0) {
            self.stored_indexes.push(found.clone());
        }
        Ok(Some(found))
    }

    fn find_source(&self, name: TableName<'_>) -> Result<Option<(String, Location)>> {
        let (names, locations): (Vec<&str>, Vec<&Location>) =
            self.known.iter().map(|(name, location)| (name.as_str(), location)).unzip();
        let mut found = find_name(name.text, &names);
        // Of one name, a usual file wins over a folder, which may hold anything, and that over other files.
        let rank = |&at: &usize| match locations[at] {
            Location::Path(path) if path.is_dir() => 1,
            Location::Path(path) if !files::is_usual(path) => 2,
            _ => 0,
        };
        let best = found.iter().map(rank).min();
        found.retain(|at| Some(rank(at)) == best);
        match found[..] {
            [at] => Ok(Some(self.known[at].clone())),
            [] => Ok(None),
            _ => {
                let places: Vec<String> = found.iter().map(|&at| locations[at].label(names[at])).collect();
                Err(Error::query(format!(
                    "{} is ambiguous between {}; --table NAME=PATH picks one",
                    quoted(name.text),
                    listed(&places)
                )))
            }
        }
    }
}
