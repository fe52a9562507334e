//! Texts that have been computed for a caller who borrows them from the index. They stay for as long as that is open.

use elsa::sync::FrozenMap;

#[derive(Default)]
pub(super) struct ComputedTexts(FrozenMap<Box<str>, Box<str>>);

impl ComputedTexts {
    /// A copy that lasts. Equal texts share one.
    pub(super) fn keep(&self, text: &str) -> &str {
        self.0.get(text).unwrap_or_else(|| self.0.insert(text.into(), text.into()))
    }
}
