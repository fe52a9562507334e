//! Room for texts that an index holds compressed or computes, and so cannot lend.

use bumpalo::Bump;

/// Holds the texts of some rows until it is cleared. See [`Index::get_with`](crate::Index::get_with).
///
/// It allocates nothing until such a text is read.
#[derive(Debug, Default)]
pub struct TextBuffer(Bump);

impl TextBuffer {
    /// Forgets the texts, and keeps their memory for the next.
    #[inline]
    pub fn clear(&mut self) {
        self.0.reset();
    }

    pub(crate) fn keep(&self, text: &str) -> &str {
        self.0.alloc_str(text)
    }

    #[inline]
    #[allow(clippy::mut_from_ref, reason = "each call gives other bytes")]
    pub(crate) fn room(&self, bytes: usize) -> &mut [u8] {
        self.0.alloc_slice_fill_copy(bytes, 0)
    }
}
