//! The named features, and what they add after the manifest. As there, the structs are the format.

use serde::{Deserialize, Serialize};

use super::{
    codec,
    expression::Node,
    key::Key,
    manifest::{Derivation, Field, Layer, Manifest, Source, Type},
    shards::Shards,
};
use crate::base::error::Result;

/// All that this release reads.
pub(super) const KNOWN: &[&str] =
    &["binary", "cuts", "expressions", "key", "lists", "page", "parts", "sharded", "times"];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Extension {
    /// The index holds only these of the positions that its layers have.
    Page {
        offset: u128,
        count: u128,
    },
    Cuts(Vec<Cut>),
    /// The index is a signed sum, and has no layers of its own.
    Parts {
        /// For each code of the first variable and one more, the answers before it.
        directory: Field,
        parts: Vec<Part>,
    },
    /// The index is other indexes, end to end, and has no layers or values of its own.
    Shards(Shards),
    Key(Key),
}

/// The pointers of this layer lead to views: each some runs of the rows of one bucket.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Cut {
    pub layer: u32,
    pub views: u32,
    pub runs: u32,
    /// The bucket of each view.
    pub buckets: Field,
    /// For each view and one more, its first run.
    pub view_runs: Field,
    /// For each run, its first row.
    pub firsts: Field,
    /// For each run and one more, the weight of all runs before it.
    pub starts: Field,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Part {
    pub is_negative: bool,
    pub count: u128,
    pub has_duplicates: bool,
    pub layers: Vec<Layer>,
    pub cuts: Vec<Cut>,
    /// Where each variable of the index is stored.
    pub places: Vec<Place>,
}

/// A layer, and one of its `codes`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Place {
    pub layer: u32,
    pub column: u32,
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
            Extension::Cuts(_) => "cuts",
            Extension::Parts { .. } => "parts",
            Extension::Shards(_) => "sharded",
            Extension::Key(_) => "key",
        });
        let mut features: Vec<&str> =
            has_expressions.then_some("expressions").into_iter().chain(of_extensions).collect();
        features.extend(self.types().filter_map(|own| match own {
            Type::Time { .. } | Type::Duration { .. } => Some("times"),
            Type::Binary => Some("binary"),
            Type::List { .. } => Some("lists"),
            _ => None,
        }));
        features.sort_unstable();
        features.dedup();
        features
    }

    /// A function that its expressions call, and that this release does not have.
    pub(super) fn unknown_function(&self) -> Option<&str> {
        self.nodes().find_map(Node::unknown_function)
    }

    /// Those of all its expressions.
    fn nodes(&self) -> impl Iterator<Item = &Node> {
        let of_columns = self
            .columns
            .iter()
            .filter_map(|column| if let Source::Expression(own) = &column.source { Some(own) } else { None });
        let derived = self.derivations.iter().filter_map(|own| {
            if let Derivation::Expression { expression, .. } = own { Some(expression) } else { None }
        });
        of_columns.chain(derived).flat_map(|expression| &expression.nodes)
    }

    /// All that it names, also within expressions.
    fn types(&self) -> impl Iterator<Item = Type> {
        let in_nodes = self.nodes().flat_map(|node| match node {
            Node::Null(Some(own)) | Node::Ordinal { value_type: own, .. } | Node::Cast { to: own, .. } => {
                std::slice::from_ref(own)
            }
            Node::Member { types, .. } => types,
            _ => &[],
        });
        let declared = self
            .columns
            .iter()
            .map(|column| &column.value_type)
            .chain(self.variables.iter().map(|variable| &variable.value_type));
        declared.chain(in_nodes).copied()
    }

    pub(crate) fn cuts(&self) -> &[Cut] {
        let cuts = self
            .extensions
            .iter()
            .find_map(|own| if let Extension::Cuts(cuts) = own { Some(cuts) } else { None });
        cuts.map_or(&[], Vec::as_slice)
    }

    pub(crate) fn parts(&self) -> Option<(Field, &[Part])> {
        self.extensions.iter().find_map(|own| {
            if let Extension::Parts { directory, parts } = own {
                Some((*directory, &parts[..]))
            } else {
                None
            }
        })
    }

    /// Without extensions, these are the bytes of a plain file of version 1.
    pub(crate) fn encode(&self) -> Result<Vec<u8>> {
        if self.extensions.is_empty() {
            codec::encode(self)
        } else {
            codec::encode(&(self, &self.extensions))
        }
    }

    /// The inverse of [`Self::encode`].
    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let extended = || codec::decode(bytes).map(|(manifest, extensions)| Self { extensions, ..manifest });
        codec::decode(bytes).or_else(extended)
    }

    /// `None` unless the bytes are a manifest that uses only these features.
    pub(super) fn decode(bytes: &[u8], features: &[&str]) -> Option<Self> {
        let manifest = Self::from_bytes(bytes)?;
        manifest.features().iter().all(|feature| features.contains(feature)).then_some(manifest)
    }
}
