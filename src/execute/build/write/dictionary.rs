//! Packing the values of one variable.

use super::codecs;
use crate::{
    execute::relation::Domain,
    format::{
        Body, Numbers,
        coding::Coding,
        hash, hashing,
        manifest::{Values, Variable},
    },
    table::chunk::Entries,
    value::{Direction, Type},
};

/// The hash table of its values, which is made apart so that several can be made at once.
pub(super) fn hashed(domain: &Domain) -> Option<hashing::Groups> {
    let all = [0, domain.entries.len()];
    match &domain.entries {
        Entries::Range { .. } => None,
        Entries::Numbers(ordinals) => {
            hashing::build(&all, |entry| hash::of_number(ordinals[entry].abs_diff(ordinals[0])))
        }
        Entries::Texts(texts) => {
            hashing::build(&all, |entry| hash::of_text(texts.get(entry as u32).as_bytes()))
        }
    }
}

pub(super) fn pack(
    body: &mut Body<'_>,
    name: &str,
    domain: &Domain,
    hashed: Option<hashing::Groups>,
) -> (Variable, Option<Coding>) {
    let (len, value_type) = (domain.entries.len(), domain.value_type);
    let encoded = match &domain.entries {
        Entries::Texts(texts) if value_type != Type::Text => {
            let (lists, ids) = (std::slice::from_ref(texts), &Vec::from_iter(0..len));
            codecs::Entries { value_type, lists, ids, is_of_a_rider: false }.encode(body)
        }
        _ => None,
    };
    let (values, coding) = match encoded {
        Some(encoded) => encoded.pack(body, hashed),
        None => (pack_as_they_are(body, &domain.entries, hashed), None),
    };
    let Direction { descending, nulls_first } = domain.direction;
    (
        Variable {
            name: name.to_owned(),
            value_type: value_type.into(),
            descending,
            nulls_first,
            len,
            values,
        },
        coding,
    )
}

fn pack_as_they_are(body: &mut Body<'_>, entries: &Entries, hashed: Option<hashing::Groups>) -> Values {
    match entries {
        &Entries::Range { min, .. } => Values::Range { min },
        Entries::Numbers(ordinals) => {
            let min = ordinals.first().copied().unwrap_or(0);
            let offsets: Vec<u128> = ordinals.iter().map(|ordinal| ordinal.abs_diff(min)).collect();
            let slots = body.slots(hashed);
            Values::Numbers { min, offsets: body.list(Numbers::U128(&offsets)), slots }
        }
        Entries::Texts(texts) => {
            let offsets: Vec<u64> = [0].into_iter().chain(texts.ends.iter().map(|&end| end as u64)).collect();
            Values::Texts {
                offsets: body.list(Numbers::U64(&offsets)),
                bytes: body.bytes(texts.text.as_bytes()),
                longest: texts.iter().map(str::len).max().unwrap_or(0) as u32,
                slots: body.slots(hashed),
            }
        }
    }
}
