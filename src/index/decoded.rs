//! Texts that have been decoded for a caller who borrows them from the index. They stay for as long as that is open.

use std::sync::OnceLock;

/// So many entries share an allocation, and so many of those blocks the room for their addresses.
const BLOCK_ENTRIES: u32 = 8;
const PAGE_BLOCKS: u32 = 64;

type Slots<T> = OnceLock<Box<[OnceLock<T>]>>;

#[derive(Default)]
pub(super) struct Decoded(Slots<Box<[OnceLock<Block>]>>);

struct Block {
    text: Box<str>,
    ends: [u32; BLOCK_ENTRIES as usize],
}

fn slots<T>(len: u32) -> Box<[OnceLock<T>]> {
    (0..len).map(|_| OnceLock::new()).collect()
}

impl Decoded {
    /// One of `len` entries. `append` adds the text of any, or gives `None` on damage, which is then not remembered.
    #[inline]
    pub(super) fn get(
        &self,
        entry: u32,
        len: u32,
        mut append: impl FnMut(u32, &mut String) -> Option<()>,
    ) -> Option<&str> {
        let (number, within) = (entry / BLOCK_ENTRIES, (entry % BLOCK_ENTRIES) as usize);
        let pages = self.0.get_or_init(|| slots(len.div_ceil(BLOCK_ENTRIES * PAGE_BLOCKS)));
        let page = pages.get((number / PAGE_BLOCKS) as usize)?.get_or_init(|| slots(PAGE_BLOCKS));
        let slot = &page[(number % PAGE_BLOCKS) as usize];
        let block = match slot.get() {
            Some(block) => block,
            None => {
                let (mut text, mut ends) = (String::new(), [0; BLOCK_ENTRIES as usize]);
                for (entry, end) in (number * BLOCK_ENTRIES..len).zip(&mut ends) {
                    append(entry, &mut text)?;
                    *end = text.len().try_into().ok()?;
                }
                slot.get_or_init(|| Block { text: text.into(), ends })
            }
        };
        let start = within.checked_sub(1).map_or(0, |previous| block.ends[previous]);
        block.text.get(start as usize..block.ends[within] as usize)
    }
}
