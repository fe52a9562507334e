//! Telling the system how a mapped file is read.
//!
//! By default it reads megabytes around every page that is missing, which is right for a scan, and for one lookup a
//! hundred times too much. So a file starts out as read at random, until it looks as if much of it will be read.

use std::{
    ops::{Deref, Range},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use memmap2::Mmap;

use super::sparse::Sparse;

/// Where the bytes of a file are.
pub(super) enum Backing {
    Mapped(Mmap),
    /// It was never written.
    Owned(Vec<u8>),
    Sparse(Sparse),
}

impl Deref for Backing {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Mapped(map) => map,
            Self::Owned(bytes) => bytes,
            Self::Sparse(copy) => copy.bytes(),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Need {
    AtRandom,
    Throughout,
    /// It is fetched meanwhile, so many such wishes wait for the disk together.
    Soon,
}

/// Only a hint, so a failure is of no account.
pub(super) fn announce(map: &Backing, bytes: Range<usize>, need: Need) {
    #[cfg(unix)]
    if let Backing::Mapped(map) = map {
        let advice = match need {
            Need::AtRandom => memmap2::Advice::Random,
            Need::Throughout => memmap2::Advice::Normal,
            Need::Soon => memmap2::Advice::WillNeed,
        };
        let _ = map.advise_range(advice, bytes.start, bytes.len());
    }
    let _ = (map, bytes, need);
}

/// Something that happens at most once to a file.
#[derive(Default)]
pub(super) struct Once(AtomicBool);

impl Once {
    #[inline]
    pub(super) fn has_happened(&self) -> bool {
        self.0.load(Relaxed)
    }

    /// Returns whether this is the first time.
    pub(super) fn happen(&self) -> bool {
        !self.has_happened() && !self.0.swap(true, Relaxed)
    }
}
