//! Running a loop with wider instructions where the processor has them, in a portable build.
#![allow(unsafe_code)]

/// Runs `work`, compiled for AVX2 and BMI2 if those are there. Only what is inlined into it gains.
#[inline(always)]
pub(crate) fn accelerated<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi2") {
        #[target_feature(enable = "avx2,bmi2")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the processor was just found to have both features.
        return unsafe { with_avx2(work) };
    }
    work()
}
