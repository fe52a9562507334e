//! The window functions that follow from where a row stands among the others.

use super::{Decimal, Type, Value, float_ordinal};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ranking {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumeDist,
    /// The number of tiles, which is not 0.
    Ntile(u64),
    /// `count(*)`, up to the last of the row's peers.
    Count,
}

/// Where a row stands. All counts are within its partition.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Standing {
    pub rows_before: u128,
    /// The rows before the first of its peers, which are those that tie with it.
    pub rows_before_peers: u128,
    /// The rows up to the last of its peers.
    pub rows_with_peers: u128,
    /// The groups of peers before its own.
    pub groups_before: u128,
    pub all_rows: u128,
}

impl Ranking {
    pub(crate) fn result_type(self) -> Type {
        if matches!(self, Self::PercentRank | Self::CumeDist) { Type::Float } else { Type::Integer }
    }

    pub(crate) fn tells_peers_apart(self) -> bool {
        matches!(self, Self::RowNumber | Self::Ntile(_))
    }

    /// Whether the later rows do not matter.
    pub(crate) fn looks_only_back(self) -> bool {
        matches!(self, Self::RowNumber | Self::Rank | Self::DenseRank)
    }

    /// The ordinal of its value.
    #[inline(always)]
    pub(crate) fn ordinal(self, standing: &Standing) -> i128 {
        let before = match self {
            Self::RowNumber => standing.rows_before,
            Self::Rank => standing.rows_before_peers,
            Self::DenseRank => standing.groups_before,
            Self::Count => standing.rows_with_peers.saturating_sub(1),
            Self::Ntile(tiles) => standing.tiles_before(tiles.into()),
            Self::PercentRank => {
                return share(standing.rows_before_peers, standing.all_rows.saturating_sub(1));
            }
            Self::CumeDist => return share(standing.rows_with_peers, standing.all_rows),
        };
        before.saturating_add(1).try_into().unwrap_or(i128::MAX)
    }

    /// A number past 64 bits is a decimal.
    #[inline]
    pub(crate) fn of(self, standing: &Standing) -> Value<'static> {
        match (self.result_type(), self.ordinal(standing)) {
            (Type::Float, ordinal) => Type::Float.value(ordinal),
            (_, number) => number
                .try_into()
                .map_or_else(|_| Decimal::new(number, 0).map_or(Value::Null, Value::exact), Value::Integer),
        }
    }
}

/// A function of its own, or the compiler would do its slow conversions for every ranking.
#[inline(never)]
fn share(part: u128, whole: u128) -> i128 {
    float_ordinal(part as f64 / whole.max(1) as f64)
}

impl Standing {
    /// Where the rows do not come out even, the first tiles have one more.
    fn tiles_before(&self, tiles: u128) -> u128 {
        let (short, long_tiles) = (self.all_rows / tiles, self.all_rows % tiles);
        match self.rows_before.checked_sub(long_tiles * short.saturating_add(1)) {
            Some(rest) => long_tiles + rest / short.max(1),
            None => self.rows_before / (short + 1),
        }
    }
}
