//! Short lists that hold each item once, in the order in which it first came.

/// Where an item is in the list, to which it is added if it is new.
pub(crate) fn place_of<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

/// Adds the items that the list lacks.
pub(crate) fn push_new<T: PartialEq>(list: &mut Vec<T>, items: impl IntoIterator<Item = T>) {
    for item in items {
        place_of(list, item);
    }
}
