//! The named features, and what they add after the manifest. As there, the structs are the format.

use serde::{Deserialize, Serialize};

use super::{
    codec,
    manifest::{Derivation, Manifest, Source},
};
use crate::Result;

/// All that this release reads.
pub(super) const KNOWN: &[&str] = &["expressions", "page"];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Extension {
    /// The index holds only these of the positions that its layers have.
    Page { offset: u128, count: u128 },
}

impl Manifest {
    /// The features that a reader must know.
    pub(super) fn features(&self) -> Vec<&'static str> {
        let has_expressions = self
            .columns
            .iter()
            .any(|column| matches!(column.source, Source::Expression(_)))
            || self.derivations.iter().any(|derivation| matches!(derivation, Derivation::Expression { .. }));
        let of_extensions = self.extensions.iter().map(|extension| match extension {
            Extension::Page { .. } => "page",
        });
        let mut features: Vec<&str> =
            has_expressions.then_some("expressions").into_iter().chain(of_extensions).collect();
        features.sort_unstable();
        features.dedup();
        features
    }

    /// Without extensions, these are the bytes of a plain file of version 1.
    pub(super) fn encode(&self) -> Result<Vec<u8>> {
        if self.extensions.is_empty() {
            codec::encode(self)
        } else {
            codec::encode(&(self, &self.extensions))
        }
    }

    /// `None` unless the bytes are a manifest that uses only these features.
    pub(super) fn decode(bytes: &[u8], features: &[&str]) -> Option<Self> {
        let extended = || codec::decode(bytes).map(|(manifest, extensions)| Self { extensions, ..manifest });
        let manifest: Self = codec::decode(bytes).or_else(extended)?;
        manifest.features().iter().all(|feature| features.contains(feature)).then_some(manifest)
    }
}
