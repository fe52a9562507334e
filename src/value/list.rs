//! Lists of a flat type. One is kept as the text that it prints as, such as `[1, NULL]` or `[a, 'b, c']`.

use std::{
    borrow::Cow,
    fmt::{self, Write},
    sync::LazyLock,
};

use super::{
    Decimal, TimeUnit, Type, Value,
    packing::{Packing, item_of},
};

/// The numbers of these are part of the format.
static FLAT_TYPES: LazyLock<Vec<Type>> = LazyLock::new(|| {
    let plain = [Type::Boolean, Type::Integer, Type::Float, Type::Text, Type::Binary, Type::Date];
    let in_ticks = [0, 3, 6, 9].map(TimeUnit::holding).into_iter().flat_map(|unit| {
        let [local, zoned] = [false, true].map(|utc| Type::Timestamp { unit, utc });
        [local, zoned, Type::Time { unit }, Type::Duration { unit }]
    });
    let decimals = (0..=Decimal::MAX_DIGITS).map(|scale| Type::Decimal { scale });
    plain.into_iter().chain(in_ticks).chain(decimals).collect()
});

/// The type of a list's items: any but a list.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ItemType(u8);

impl ItemType {
    /// `None` for a list.
    pub fn new(value_type: Type) -> Option<Self> {
        FLAT_TYPES.iter().position(|&flat| flat == value_type).map(|number| Self(number as u8))
    }

    /// The type itself.
    pub fn get(self) -> Type {
        FLAT_TYPES[usize::from(self.0)]
    }

    pub(crate) fn numbered(number: u8) -> Option<Self> {
        (usize::from(number) < FLAT_TYPES.len()).then_some(Self(number))
    }

    pub(crate) fn number(self) -> u8 {
        self.0
    }
}

impl fmt::Debug for ItemType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

/// Values of one type, and NULLs.
#[derive(Clone, Copy)]
pub struct List<'a>(Form<'a>);

/// A value borrows from where it came from, so it keeps the form that it had there.
#[derive(Clone, Copy)]
enum Form<'a> {
    /// If `is_kept`, the text is the one spelling that this list prints as.
    Text { text: &'a str, item_type: ItemType, is_kept: bool },
    /// The two types differ after a cast.
    Packed { bytes: &'a [u8], item_type: ItemType, packed_type: ItemType, packing: Packing },
}

/// One item of a [`List`].
#[derive(Clone, Debug)]
pub struct ListItem<'a>(Item<'a>);

#[derive(Clone, Debug)]
enum Item<'a> {
    Known(Value<'static>),
    Spelled(Cow<'a, str>, Type),
}

impl ListItem<'_> {
    /// Its value.
    pub fn value(&self) -> Value<'_> {
        match &self.0 {
            Item::Known(value) => *value,
            Item::Spelled(text, value_type) => value_type.cast(value_type.read(text).unwrap_or_default()),
        }
    }
}

impl<'a> List<'a> {
    pub(super) fn from_kept(text: &'a str, item_type: ItemType) -> Self {
        Self(Form::Text { text, item_type, is_kept: true })
    }

    pub(crate) fn packed(bytes: &'a [u8], item_type: ItemType, packing: Packing) -> Self {
        Self(Form::Packed { bytes, item_type, packed_type: item_type, packing })
    }

    pub(super) fn parse(text: &'a str, item_type: ItemType) -> Option<Self> {
        split(text)?;
        Self(Form::Text { text, item_type, is_kept: false }).checked()
    }

    /// `None` if an item is not of its type.
    fn checked(self) -> Option<Self> {
        self.items().all(|item| matches!(item.0, Item::Known(_)) || !item.value().is_null()).then_some(self)
    }

    /// The type of its items.
    pub fn item_type(&self) -> ItemType {
        let (Form::Text { item_type, .. } | Form::Packed { item_type, .. }) = self.0;
        item_type
    }

    /// Its items, in order.
    pub fn items(&self) -> impl ExactSizeIterator<Item = ListItem<'a>> + use<'a> {
        let value_type = self.item_type().get();
        let items = match self.0 {
            Form::Text { text, .. } => {
                let item = |own: Option<_>| {
                    own.map_or(Item::Known(Value::Null), |text| Item::Spelled(text, value_type))
                };
                Vec::from_iter(split(text).unwrap_or_default().into_iter().map(item))
            }
            Form::Packed { bytes, packed_type, packing, .. } => {
                let (mut words, packed_type) = (Vec::new(), packed_type.get());
                packing.read(bytes, &mut words);
                let item = |word: i64| match item_of(word, packed_type) {
                    value if packed_type == value_type => Item::Known(value),
                    value => Item::Spelled(value.to_string().into(), value_type),
                };
                Vec::from_iter(words.into_iter().map(item))
            }
        };
        items.into_iter().map(ListItem)
    }

    /// The same items in another type, if it has them all.
    pub(super) fn cast(self, item_type: ItemType) -> Option<Self> {
        match self.0 {
            Form::Text { text, .. } => Self::parse(text, item_type),
            Form::Packed { bytes, packed_type, packing, .. } => {
                Self(Form::Packed { bytes, item_type, packed_type, packing }).checked()
            }
        }
    }

    pub(super) fn kept(&self) -> Cow<'a, str> {
        if let Form::Text { text, is_kept: true, .. } = self.0 {
            return text.into();
        }
        let items: Vec<ListItem<'_>> = self.items().collect();
        spelled(items.iter().map(ListItem::value)).into()
    }
}

impl PartialEq for List<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.item_type() == other.item_type() && self.kept() == other.kept()
    }
}

impl fmt::Debug for List<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("List").field("text", &self.kept()).field("item_type", &self.item_type()).finish()
    }
}

impl fmt::Display for List<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.kept())
    }
}

/// The text that a list of these values is kept as.
pub(crate) fn spelled<'v>(items: impl Iterator<Item = Value<'v>>) -> String {
    let mut list = String::from("[");
    for (at, item) in items.enumerate() {
        list += if at > 0 { ", " } else { "" };
        match item {
            Value::Null => list += "NULL",
            Value::Text(text) => push_text(text, &mut list),
            Value::Binary(binary) => push_text(&binary.to_string(), &mut list),
            // Writing to memory cannot fail.
            other => drop(write!(list, "{other}")),
        }
    }
    list + "]"
}

fn push_text(text: &str, list: &mut String) {
    let needs_quotes = text.is_empty()
        || text.trim().len() < text.len()
        || text.eq_ignore_ascii_case("null")
        || text.contains(['"', '\'', '(', ')', ',', ':', '=', '[', ']', '{', '}']);
    if needs_quotes {
        list.extend(["'", &text.replace('\\', "\\\\").replace('\'', "\\'"), "'"]);
    } else {
        list.push_str(text);
    }
}

/// As [`split`], also of a list in PostgreSQL's braces, where only double quotes are quotes.
pub(crate) fn items_of_any_list(list: &str) -> Option<Vec<Option<Cow<'_, str>>>> {
    match list.trim().strip_prefix('{') {
        Some(rest) => split_items(rest.strip_suffix('}')?, &['"']),
        None => split(list.trim()),
    }
}

/// The text of each item, or `None` for NULL.
fn split(list: &str) -> Option<Vec<Option<Cow<'_, str>>>> {
    split_items(list.strip_prefix('[')?.strip_suffix(']')?, &['\'', '"'])
}

fn split_items<'a>(items: &'a str, quotes: &[char]) -> Option<Vec<Option<Cow<'a, str>>>> {
    let mut rest = items.trim_start();
    let mut items = Vec::new();
    while !rest.is_empty() {
        if !items.is_empty() {
            rest = rest.strip_prefix(',')?.trim_start();
        }
        let (item, after) = if rest.starts_with(quotes) {
            unquoted(rest).map(|(text, after)| (Some(text.into()), after))?
        } else {
            let (bare, after) = rest.split_at(rest.find(',').unwrap_or(rest.len()));
            (Some(bare.trim_end()).filter(|bare| !bare.eq_ignore_ascii_case("null")).map(Cow::from), after)
        };
        items.push(item);
        rest = after.trim_start();
    }
    Some(items)
}

/// What the quotes at the start hold, and what follows them.
fn unquoted(text: &str) -> Option<(String, &str)> {
    let mut characters = text.chars();
    let quote = characters.next()?;
    let mut content = String::new();
    loop {
        match characters.next()? {
            '\\' => content.push(characters.next()?),
            character if character == quote => return Some((content, characters.as_str())),
            character => content.push(character),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_texts_come_back(texts in prop::collection::vec(prop::option::of("[a ,'\"\\\\\\[\\]\u{a0}]{0,4}|NULL"), 0..4)) {
            let values: Vec<Value<'_>> = texts.iter().map(|text| text.as_deref().map_or(Value::Null, Value::Text)).collect();
            let text = spelled(values.iter().copied());
            let items: Vec<_> = List::parse(&text, ItemType::new(Type::Text).unwrap()).unwrap().items().collect();
            prop_assert_eq!(items.iter().map(ListItem::value).collect::<Vec<_>>(), values);
        }
    }
}
