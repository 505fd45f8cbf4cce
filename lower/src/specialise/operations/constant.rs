//! A value that is wholly known, as the bytes that hold it in memory.

use crate::specialise::value::{Key, Partial, Store};
use crate::storage::{Form, LENGTH_BYTES, Parts, Storage, TAG_BYTES};

/// `None` if a part of the value is known only at run time.
pub(crate) fn encode(
    store: &Store,
    value: Partial,
    storage: &Storage,
    bytes: &mut [u8],
) -> Option<()> {
    let (parts, fields): (&Parts, _) = match &storage.form {
        Form::Str => {
            let text = store.as_literal(value)?;
            bytes.get_mut(..text.len())?.copy_from_slice(text);
            return Some(());
        }
        Form::Buf(_) => {
            let (given, (length, rest)) =
                (store.as_literal(value)?, bytes.split_at_mut(LENGTH_BYTES as usize));
            length.copy_from_slice(&(given.len() as u32).to_le_bytes());
            rest.get_mut(..given.len())?.copy_from_slice(given);
            return Some(());
        }
        Form::Vector(length, item) => {
            let mut items = (0..*length).zip(store.as_items(value)?);
            return items.try_for_each(|(index, value)| {
                encode(store, value, item, &mut bytes[(index * item.size) as usize..])
            });
        }
        Form::BigEndian(_) => return None,
        Form::Number(_) | Form::Bool => {
            let size = storage.size as usize;
            bytes[..size]
                .copy_from_slice(&store.as_number(value)?.as_constant()?.to_le_bytes()[..size]);
            return Some(());
        }
        Form::Tuple(parts) => (parts, store.as_tuple(value, parts.len())?),
        Form::Record(constructor, parts) => (parts, store.fields_as(value, Key::of(*constructor))?),
        Form::Variant(cases) => {
            cases.iter().zip(0u32..).find_map(|((constructor, parts), position)| {
                let fields = store.fields_as(value, Key::of(*constructor))?;
                bytes[..TAG_BYTES as usize].copy_from_slice(&position.to_le_bytes());
                Some((parts, fields))
            })?
        }
    };
    let mut parts = parts.iter().zip(fields);
    parts.try_for_each(|((offset, part), field)| {
        encode(store, field, part, &mut bytes[*offset as usize..])
    })
}
