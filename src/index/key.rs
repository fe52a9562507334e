//! Finding an answer by its key.

use super::{
    Index,
    codes::Scratch,
    key_lookup::{KeyLookup, Lookup, Method},
    open::{Body, Contents, Local},
    range::check_type,
    resolve::Resolver,
};
use crate::{
    base::{
        error::{Error, Result},
        text::{counted, listed, quoted},
    },
    format::{Reader, key},
    value::{Column, Value},
};

impl KeyLookup {
    /// `contents` has its columns and shards.
    pub(super) fn new(stored: &key::Key, contents: &Contents, resolver: &Resolver<'_>) -> Option<Self> {
        let variable_of = |&column: &u32| contents.sources.get(column as usize)?.variable();
        let variables = stored.columns.iter().map(variable_of).collect::<Option<_>>()?;
        let lookup = |stored: &key::Lookup| Lookup::new(stored, contents.dictionaries.len(), resolver);
        let method = match (&stored.method, &contents.body) {
            (key::Method::Position(own), Body::Local(_)) => {
                Method::Position(lookup(own).filter(|own| own.results.len() == 1)?)
            }
            (key::Method::Codes(all), Body::Local(_)) => {
                Method::Codes(all.iter().map(lookup).collect::<Option<_>>()?)
            }
            // Each shard has its own lookups.
            (key::Method::Shards, Body::Sharded(_)) => Method::Codes(Vec::new()),
            _ => return None,
        };
        let columns = stored.columns.iter().map(|&column| contents.columns[column as usize].clone());
        Some(Self { columns: columns.collect(), variables, method })
    }

    fn check_types(&self, values: &[Value<'_>]) -> Result<()> {
        values
            .iter()
            .zip(&self.columns)
            .try_for_each(|(value, column)| check_type(value, &column.name, column.value_type))
    }
}

impl Index {
    /// The columns that were [declared to identify an answer](crate::Join::key), if any.
    pub fn key_columns(&self) -> &[Column] {
        self.contents.key.as_ref().map_or(&[], |key| &key.columns)
    }

    /// The position of the answer that has these values in the [`Self::key_columns`], or `None`.
    ///
    /// It takes constant time, for each shard if there are shards and the order does not start with the key.
    ///
    /// ```
    /// # let (folder, store) = include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/doc_example.rs"));
    /// let join = joindex::Join::new("FROM R JOIN S USING (y) ORDER BY y DESC").data(folder.path());
    /// let index = join.key(["x", "z"]).query()?;
    /// assert_eq!(index.find(&[6.into(), 5.into()])?, Some(4));
    /// # Ok::<(), joindex::Error>(())
    /// ```
    pub fn find(&self, values: &[Value<'_>]) -> Result<Option<u128>> {
        let contents = &*self.contents;
        let key = contents.key.as_ref().filter(|key| key.columns.len() == values.len());
        let key = key.ok_or_else(|| self.no_such_key(values.len()))?;
        let local = match &contents.body {
            Body::Local(local) => local,
            Body::Sharded(shards) => {
                return key.check_types(values).and_then(|()| shards.find(self, &key.variables, values));
            }
            Body::Patched(patch) => return patch.find(values),
        };
        let reader = contents.file.reader();
        let codes = &mut Scratch::from_elem(0, contents.rank_codes)[..];
        for (at, (&variable, value)) in key.variables.iter().zip(values).enumerate() {
            let code = contents.dictionaries[variable].code(&reader, value);
            // Two columns of the key may be joined to each other.
            match code.filter(|&code| codes[variable] == code || !key.variables[..at].contains(&variable)) {
                Some(code) => codes[variable] = code,
                None => return key.check_types(values).and(reader.finish(None)),
            }
        }
        reader.finish(contents.position_by(local, &key.method, &reader, codes))
    }

    #[cold]
    pub(crate) fn no_such_key(&self, given: usize) -> Error {
        let names: Vec<String> = self.key_columns().iter().map(|column| quoted(&column.name)).collect();
        Error::usage(match names.len() {
            0 => "the index has no key; `build --key COLUMN` declares one".to_owned(),
            len => format!("the key has {}, not {given}: {}", counted(len as u128, "value"), listed(&names)),
        })
    }

    /// That the key of each of some answers, spread over all, leads back to it.
    pub(super) fn verify_key(&self, local: &Local) -> Result<()> {
        const ANSWERS_TRIED: u128 = 1 << 16;
        let Some(key) = &self.contents.key else { return Ok(()) };
        let contents = &*self.contents;
        let reader = self.file().reader();
        for position in self.spread_positions(ANSWERS_TRIED) {
            let all = local.codes_at(&reader, contents.in_layers(position)?);
            let mut codes = vec![0; contents.rank_codes];
            key.variables.iter().for_each(|&variable| codes[variable] = all[variable]);
            if reader.finish(contents.position_by(local, &key.method, &reader, &mut codes))? != Some(position)
            {
                return Err(self.file().damaged("a key does not lead to its answer"));
            }
        }
        Ok(())
    }
}

impl Contents {
    /// `codes` has those of the key.
    #[inline]
    fn position_by(
        &self,
        local: &Local,
        method: &Method,
        reader: &Reader<'_>,
        codes: &mut [u32],
    ) -> Option<u128> {
        match method {
            Method::Position(lookup) => {
                let position = lookup.results[0].get(reader, lookup.row(reader, codes)?).checked_sub(1)?;
                Some(position.into()).filter(|&position| position < self.count)
            }
            Method::Codes(lookups) => {
                for lookup in lookups {
                    let row = lookup.row(reader, codes)?;
                    lookup
                        .to
                        .iter()
                        .zip(&lookup.results)
                        .for_each(|(&to, field)| codes[to] = field.get(reader, row) as u32);
                }
                self.position_of(local, reader, codes, &[])
            }
        }
    }
}
