//! The named features that a reader must know, and finding them in a manifest.

use super::{
    codec,
    coding::Coding,
    expression::Node,
    extension::{Cut, Extension, Part},
    key::Key,
    manifest::{Column, Derivation, Field, Manifest, Source, Type},
    ranks::Window,
    weights::Weights,
};
use crate::base::error::Result;

/// All that this release reads.
pub(super) const KNOWN: &[&str] = &[
    "binary",
    "codecs",
    "cuts",
    "expressions",
    "functions",
    "key",
    "lists",
    "live",
    "page",
    "parts",
    "ranks",
    "riders",
    "sharded",
    "texts",
    "times",
    "weights",
];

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
            Extension::Riders(_) => "riders",
            Extension::Ranks(_) => "ranks",
            Extension::Live(_) | Extension::Tables(_) | Extension::Origin(_) => "live",
            Extension::Weights(_) => "weights",
            Extension::Codecs(_) => "codecs",
        });
        let mut features: Vec<&str> =
            has_expressions.then_some("expressions").into_iter().chain(of_extensions).collect();
        features.extend(self.types().filter_map(|own| match own {
            Type::Time { .. } | Type::Duration { .. } => Some("times"),
            Type::Binary => Some("binary"),
            Type::List { .. } => Some("lists"),
            _ => None,
        }));
        features
            .extend(self.columns.iter().any(|own| matches!(own.source, Source::Ranks(_))).then_some("ranks"));
        let is_computed_text =
            |own: &Column| matches!((&own.source, own.value_type), (Source::Expression(_), Type::Text));
        features.extend(self.columns.iter().any(is_computed_text).then_some("texts"));
        features.extend(self.nodes().any(Node::needs_feature).then_some("functions"));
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
        let of_columns = self.columns.iter().filter_map(|column| {
            if let Source::Expression(own) | Source::Ranks(own) = &column.source { Some(own) } else { None }
        });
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

    pub(crate) fn weights(&self) -> Option<&Weights> {
        self.extensions
            .iter()
            .find_map(|own| if let Extension::Weights(weights) = own { Some(weights) } else { None })
    }

    pub(crate) fn weights_mut(&mut self) -> Option<&mut Weights> {
        self.extensions
            .iter_mut()
            .find_map(|own| if let Extension::Weights(weights) = own { Some(weights) } else { None })
    }

    pub(crate) fn coding_of(&self, variable: usize) -> Option<Coding> {
        let mut all = self
            .extensions
            .iter()
            .flat_map(|own| if let Extension::Codecs(all) = own { &all[..] } else { &[] });
        all.find(|&&(own, _)| own as usize == variable).map(|&(_, coding)| coding)
    }

    pub(crate) fn key(&self) -> Option<&Key> {
        self.extensions.iter().find_map(|own| if let Extension::Key(key) = own { Some(key) } else { None })
    }

    /// If the index is live, the id of the file of its tables.
    pub(crate) fn live(&self) -> Option<u64> {
        self.extensions
            .iter()
            .find_map(|own| if let &Extension::Live(tables) = own { Some(tables) } else { None })
    }

    pub(crate) fn origin(&self) -> Option<u64> {
        self.extensions.iter().find_map(|own| if let &Extension::Origin(id) = own { Some(id) } else { None })
    }

    pub(crate) fn cuts(&self) -> &[Cut] {
        let cuts = self
            .extensions
            .iter()
            .find_map(|own| if let Extension::Cuts(cuts) = own { Some(cuts) } else { None });
        cuts.map_or(&[], Vec::as_slice)
    }

    pub(crate) fn riders(&self) -> &[u32] {
        let riders = self
            .extensions
            .iter()
            .find_map(|own| if let Extension::Riders(variables) = own { Some(variables) } else { None });
        riders.map_or(&[], Vec::as_slice)
    }

    pub(crate) fn windows(&self) -> Option<&[Window]> {
        self.extensions
            .iter()
            .find_map(|own| if let Extension::Ranks(windows) = own { Some(&windows[..]) } else { None })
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
