//! Live indexes: the flags of their build, and `apply`.

use joindex::{Changes, Join, Result, Session, Store};

use super::usage;
use crate::cli::{
    arguments::{ExtraArguments, MemoryArguments},
    note,
    progress::Progress,
};

fn table_and_rest<'a>(given: &'a str, flag: &str, rest: &str) -> Result<(&'a str, &'a str)> {
    let both = given.split_once('=').filter(|(table, rest)| !table.is_empty() && !rest.is_empty());
    both.ok_or_else(|| usage(format!("{flag} takes TABLE={rest}, not {given:?}")))
}

impl ExtraArguments {
    pub(super) fn given_to(&self, join: Join) -> Result<Join> {
        let join = self.weight.iter().fold(join, Join::weight);
        self.primary_key.iter().try_fold(if self.live { join.live() } else { join }, |join, given| {
            let (table, columns) = table_and_rest(given, "--primary-key", "COLUMN[,COLUMN…]")?;
            Ok(join.primary_key(table, columns.split(',').map(str::trim)))
        })
    }
}

pub fn changes(upserts: &[String], deletes: &[String]) -> Result<Changes> {
    if upserts.iter().chain(deletes).filter(|given| given.ends_with("=-")).count() > 1 {
        return Err(usage("only one file can be read from standard input"));
    }
    let mut changes = Changes::new();
    for given in upserts {
        let (table, file) = table_and_rest(given, "--upsert", "FILE")?;
        changes = changes.upsert(table, file);
    }
    for given in deletes {
        let (table, file) = table_and_rest(given, "--delete", "FILE")?;
        changes = changes.delete(table, file);
    }
    Ok(changes)
}

pub fn apply(store: Store, name: &str, changes: &Changes, memory: &MemoryArguments) -> Result<()> {
    let apply = |options: &Join| Session::new(store).with_options(|_| options.clone()).apply(name, changes);
    let (applied, seconds) = Progress::run(Join::new(""), memory, apply)?;
    let how = if applied.was_rebuilt { "rebuilt" } else { "patched" };
    note(match applied.rows {
        0 => format!("{name:?} is unchanged"),
        rows => format!(
            "{how} {name:?} in {seconds:.3} s; rows added or removed: {rows}, answers now: {}",
            applied.index.count()
        ),
    });
    Ok(())
}
