//! What the processor offers beyond portable Rust: wider instructions, chosen at run time, and prefetching.
#![allow(unsafe_code)]

/// Runs `work`, compiled for AVX2, BMI2 and POPCNT if those are there. Only what is inlined into it gains.
#[inline(always)]
pub(crate) fn accelerated<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("popcnt")
    {
        #[target_feature(enable = "avx2,bmi2,popcnt")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the processor was just found to have these features.
        return unsafe { with_avx2(work) };
    }
    work()
}

/// Asks the processor for an item that will be read soon. `at` need not be within `items`.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T], at: usize) {
    let address = items.as_ptr().wrapping_add(at);
    // SAFETY: a prefetch reads nothing that the program sees, and never faults at any address.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    // SAFETY: as above.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{0}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// For each record, at least 56 bits from bit `first + record × stride` on. `None` if one of them lies beyond the bytes.
///
/// With one check for all, a read is so short that the processor overlaps the cache misses of all by itself.
/// The first and the last loop are vectorized. Plain loads between them are faster than AVX2's gather.
#[inline(always)]
pub(crate) fn gather_bits<const N: usize>(
    bytes: &[u8],
    first: u64,
    stride: u32,
    records: &[u32; N],
) -> Option<[u64; N]> {
    let offset = |record: u32| u64::from(record) * u64::from(stride);
    let last = first.checked_add(offset(records.iter().fold(0, |last, &record| last.max(record))))?;
    if last / 8 + 8 > bytes.len() as u64 {
        return None;
    }
    let mut words = [0; N];
    for (word, &record) in words.iter_mut().zip(records) {
        *word = (first + offset(record)) / 8;
    }
    for word in &mut words {
        // SAFETY: the byte is at most that of `last`, whose eight bytes were just found to lie within `bytes`.
        *word = u64::from_le(unsafe { bytes.as_ptr().add(*word as usize).cast::<u64>().read_unaligned() });
    }
    for (word, &record) in words.iter_mut().zip(records) {
        *word >>= (first + offset(record)) % 8;
    }
    Some(words)
}
