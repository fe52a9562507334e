//! The feature `ranks`: columns that follow from positions. As in the manifest, the structs are the format.

use serde::{Deserialize, Serialize};

use crate::value::ranking::Ranking;

/// A window function whose partition and order are the first keys of the index.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Window {
    pub function: Function,
    /// So many first keys make a partition, and so many a group of peers.
    pub partition_keys: u32,
    pub peer_keys: u32,
    /// For a dense rank, the table whose bytes are an index of the distinct values of the peers' keys.
    pub distinct: Option<u32>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Function {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumeDist,
    Ntile(u64),
    Count,
}

impl From<Ranking> for Function {
    fn from(ranking: Ranking) -> Self {
        match ranking {
            Ranking::RowNumber => Self::RowNumber,
            Ranking::Rank => Self::Rank,
            Ranking::DenseRank => Self::DenseRank,
            Ranking::PercentRank => Self::PercentRank,
            Ranking::CumeDist => Self::CumeDist,
            Ranking::Ntile(tiles) => Self::Ntile(tiles),
            Ranking::Count => Self::Count,
        }
    }
}

impl Function {
    pub(crate) fn checked(self) -> Option<Ranking> {
        Some(match self {
            Self::RowNumber => Ranking::RowNumber,
            Self::Rank => Ranking::Rank,
            Self::DenseRank => Ranking::DenseRank,
            Self::PercentRank => Ranking::PercentRank,
            Self::CumeDist => Ranking::CumeDist,
            Self::Ntile(0) => return None,
            Self::Ntile(tiles) => Ranking::Ntile(tiles),
            Self::Count => Ranking::Count,
        })
    }
}
