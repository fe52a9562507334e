//! Numbering the items of several lists through.

/// So many numbers share a hint at their list.
const BLOCK: u32 = 1 << 10;

pub(crate) struct Numbering {
    /// For each list and one more, the number of its first item.
    firsts: Vec<u32>,
    /// For each block of numbers, the list that has its first.
    list_of_block: Vec<u32>,
}

impl Numbering {
    pub(crate) fn new(lens: impl Iterator<Item = usize>) -> Self {
        let mut firsts = vec![0];
        let mut list_of_block = Vec::new();
        for (at, len) in lens.enumerate() {
            firsts.push(firsts[at] + len as u32);
            list_of_block.resize(firsts[at + 1].div_ceil(BLOCK) as usize, at as u32);
        }
        Self { firsts, list_of_block }
    }

    /// The list of an item, and its place there.
    #[inline(always)]
    pub(super) fn locate(&self, number: u32) -> (usize, u32) {
        let mut list = self.list_of_block[(number / BLOCK) as usize] as usize;
        while self.firsts[list + 1] <= number {
            list += 1;
        }
        (list, number - self.firsts[list])
    }

    /// For each list, the places of those of these items that are in it. They are renumbered, as if each list had just those.
    pub(crate) fn deal(&self, numbers: &mut [u32]) -> Vec<Vec<u32>> {
        let room = |list: &[u32]| Vec::with_capacity(numbers.len().min((list[1] - list[0]) as usize));
        let mut places: Vec<Vec<u32>> = self.firsts.windows(2).map(room).collect();
        for number in &mut *numbers {
            let (list, place) = self.locate(*number);
            places[list].push(place);
            *number = list as u32;
        }
        let mut next = Self::new(places.iter().map(Vec::len)).firsts;
        for number in numbers {
            let list = *number as usize;
            *number = next[list];
            next[list] += 1;
        }
        places
    }
}
