//! What an index records of its build, and whether a build would now give the same.

use std::time::{SystemTime, UNIX_EPOCH};

use super::Join;
use crate::{
    base::files,
    execute::workspace::Workspace,
    format::manifest::Provenance,
    index::Index,
    table::source::{Sources, Tables},
    value::expr::datum::Datum,
};

/// These got some rows wrong, and an index does not say enough to tell whether it has any of those.
const OUTDATED_RELEASES: [&str; 2] = ["0.1.", "0.2."];

impl Join {
    pub(super) fn provenance(
        &self,
        workspace: &Workspace<'_>,
        sources: Vec<files::Fingerprint>,
    ) -> Provenance {
        Provenance {
            release: env!("CARGO_PKG_VERSION").to_owned(),
            built_at: SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs() as i64),
            query: self.query.clone(),
            options: self.options(),
            declared_fds: self.fds.clone(),
            found_fds: workspace.found_fds.clone(),
            input_rows: workspace.budget.input_rows,
            joined_rows: workspace.budget.spent,
            sources,
        }
    }

    /// The options that bear on the result, for comparing one build with another.
    fn options(&self) -> String {
        let Sources { csv, csv_by_table, types, .. } = &self.sources;
        let mut text = format!("{:?} {:?} {} {types:?}", self.fds, self.max_rows, csv.fingerprint());
        text.extend(
            csv_by_table.iter().map(|(table, options)| format!(" {table:?}: {}", options.fingerprint())),
        );
        if !self.key.is_empty() {
            text += &format!(" key: {:?}", self.key);
        }
        for value in self.parameters.iter().map(Datum::value) {
            let value_type = value.value_type().map_or(String::new(), |own| own.to_string());
            text += &format!(" parameter: {value_type} {:?}", value.to_string());
        }
        text.extend(self.weight.as_ref().map(|weight| format!(" weight: {weight:?}")));
        text.extend(self.seed.map(|seed| format!(" seed: {seed}")));
        text.extend(self.live.as_ref().map(|live| format!(" live: {:?}", live.primary_keys)));
        text.extend(self.sources.dialect.map(|dialect| format!(" dialect: {dialect}")));
        text
    }

    /// It does not look at databases.
    pub(super) fn is_up_to_date(&self, index: &Index, tables: &Tables<'_>) -> bool {
        let then = &index.file().manifest.provenance;
        let locations = tables.open.iter().map(|table| table.lasting_path().and_then(files::absolute));
        !OUTDATED_RELEASES.iter().any(|release| then.release.starts_with(release))
            && then.query == self.query
            && then.options == self.options()
            && locations.eq(then.sources.iter().map(|source| source.location.clone()))
            && then
                .sources
                .iter()
                .zip(&tables.open)
                .all(|(source, open)| open.is_of_a_database || source.has_changed() == Some(false))
            && index.verify_checksums().is_ok()
    }
}
