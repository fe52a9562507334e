//! From a query and its rows to layers, and from layers to the sections of an index file.
//!
//! [`Database`] holds the atoms as relations of codes. [`Prepared`] adds the plan, with the FDs and
//! sums that it relies on. Carrying the plan out yields [`Layers`], which [`mod@write`] packs.

mod accept;
mod arrange;
mod budget;
mod compute;
mod cut;
mod database;
mod eliminate;
mod encodings;
mod facts;
mod halve;
mod key;
mod prepare;
mod rider;
mod thresholds;
mod write;

pub(crate) use arrange::{Layer, Layers};
pub(crate) use budget::Allowance;
pub(crate) use cut::Probes;
pub(crate) use database::Database;
pub(crate) use eliminate::Outcome;
pub(crate) use encodings::Encodings;
pub(crate) use key::{AcrossShards, KeyRequest, pack_key, verdict_on_key};
pub(crate) use prepare::Prepared;
pub(crate) use write::{
    Lookups, pack,
    parts::{PartLayers, pack_parts},
    weights::{Flaws, check_weights_fit},
};
