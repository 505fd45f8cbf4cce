//! Values given to an object from outside.

use super::{DataSection, Map, Object, Place};
use crate::Error;
use crate::{GlobalKind, MapKind};

/// A value for a `param`, a `var` or an entry of a map, from [`Object::setting`]. It suits only
/// the object that made it.
#[derive(Clone, Debug)]
pub struct Setting {
    /// As it was written.
    pub(crate) text: String,
    pub(crate) destination: Destination,
    pub(crate) value: Vec<u8>,
}

#[derive(Clone, Debug)]
pub(crate) enum Destination {
    /// A global of size zero has no place.
    Global(GlobalKind, Option<Place>),
    Entry {
        map: Map,
        key: Vec<u8>,
    },
}

impl Setting {
    pub(crate) fn is_param(&self) -> bool {
        matches!(self.destination, Destination::Global(GlobalKind::Param, _))
    }

    pub(crate) fn refused(&self, reason: impl ToString) -> Error {
        Error::Setting { setting: self.text.clone(), reason: reason.to_string() }
    }
}

impl Object {
    /// Reads `NAME=VALUE` or `MAP[KEY]=VALUE`, with values in the language's own syntax. A word or
    /// a tuple of words may be an IP address, a prefix may be in CIDR form, and a string may go
    /// without quotes.
    pub fn setting(&self, text: &str) -> Result<Setting, Error> {
        let (name, rest) = text.split_at(text.find(['[', '=']).unwrap_or(text.len()));
        let parsed = match (rest.strip_prefix('='), rest.strip_prefix('[')) {
            (Some(value), _) => self.global_setting(name.trim(), value),
            (_, Some(rest)) => self.entry_setting(name.trim(), rest),
            _ => Err("write `NAME=VALUE` or `MAP[KEY]=VALUE`".into()),
        };
        let (destination, value) =
            parsed.map_err(|reason| Error::Setting { setting: text.into(), reason })?;
        Ok(Setting { text: text.into(), destination, value })
    }

    fn global_setting(&self, name: &str, value: &str) -> Result<(Destination, Vec<u8>), String> {
        let Some(global) = self.globals().iter().find(|global| global.name == name) else {
            return Err(match self.map(name) {
                Some(_) => format!("`{name}` is a map, so write `{name}[KEY]=VALUE`"),
                None => unknown("`param` or `var`", name, self.globals().iter().map(|g| &*g.name)),
            });
        };
        Ok((
            Destination::Global(global.kind, self.place_of(global)),
            self.types().parse(global.ty, value)?,
        ))
    }

    /// `rest` is `KEY]=VALUE`.
    fn entry_setting(&self, name: &str, rest: &str) -> Result<(Destination, Vec<u8>), String> {
        let names = self.maps().iter().map(|map| &*map.name);
        let map = self.map(name).ok_or_else(|| unknown("map", name, names))?;
        let key_type = map.key.ok_or_else(|| format!("`{name}` is a ring, and has no entries"))?;
        let mut problem = format!("write `{name}[KEY]=VALUE`");
        // A quoted key may itself hold the separator.
        for (at, _) in rest.match_indices(']') {
            let Some(value) = rest[at + 1..].trim_start().strip_prefix('=') else { continue };
            let key = match map.kind {
                MapKind::Prefix => self.types().parse_prefix(key_type, &rest[..at]),
                _ => self.types().parse(key_type, &rest[..at]),
            };
            match key {
                Ok(key) => {
                    let index = key.first_chunk().map(|&index| u32::from_le_bytes(index));
                    if map.kind.is_array() && index >= Some(map.capacity) {
                        return Err(format!("the last index of `{name}` is {}", map.capacity - 1));
                    }
                    let value = self.types().parse(map.value, value)?;
                    return Ok((Destination::Entry { map: map.clone(), key }, value));
                }
                Err(reason) => problem = format!("in the key, {reason}"),
            }
        }
        Err(problem)
    }

    /// The contents of `.rodata` with the params among `settings` in place, and then some other
    /// variables, by symbol.
    pub(crate) fn constants(
        &self,
        settings: &[Setting],
        by_symbol: &[(&str, Vec<u8>)],
    ) -> Result<Vec<u8>, Error> {
        let mut bytes = self.initial(DataSection::Rodata).to_vec();
        for setting in settings {
            if let Destination::Global(GlobalKind::Param, Some(place)) = setting.destination {
                place.write(&mut bytes, &setting.value).ok_or_else(|| setting.refused(FOREIGN))?;
            }
        }
        for (symbol, value) in by_symbol {
            self.set_constant(&mut bytes, symbol, value)?;
        }
        Ok(bytes)
    }

    /// Sets one variable in the contents of `.rodata`.
    pub(crate) fn set_constant(
        &self,
        constants: &mut [u8],
        symbol: &str,
        value: &[u8],
    ) -> Result<(), Error> {
        let place = self.0.places.get(symbol).filter(|place| place.section == DataSection::Rodata);
        place.and_then(|place| place.write(constants, value)).ok_or_else(|| {
            Error::Unloadable(format!("it has no constant `{symbol}` of {} bytes", value.len()))
        })
    }
}

pub(crate) const FOREIGN: &str = "it was read for another object";

fn unknown<'a>(what: &str, name: &str, known: impl Iterator<Item = &'a str>) -> String {
    match known.collect::<Vec<_>>().join("`, `").as_str() {
        "" => format!("the object has no {what}"),
        known => format!("the object has no {what} named `{name}`, only `{known}`"),
    }
}
