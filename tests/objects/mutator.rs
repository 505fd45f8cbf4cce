//! Random changes to a file, aimed at what its reader must check.

use fastrand::Rng;
use serde_json::Value;
use std::ops::Range;

const SECTION_HEADER_SIZE: usize = 64;

fn boundary(random: &mut Rng) -> u64 {
    match random.u8(..4) {
        0 => random.u64(..20),
        1 => 1 << random.u32(..64),
        2 => u64::MAX >> random.u32(..64),
        _ => random.u64(..20).wrapping_neg(),
    }
}

/// Changes a bit, a number or a run of bytes within a part of the file.
pub(crate) fn change_bytes(file: &mut [u8], part: Range<usize>, random: &mut Rng) {
    let (bytes, width) = (&mut file[part], 1 << random.u32(..4));
    if bytes.len() < width {
        return;
    }
    let [at, other] = [(); 2].map(|()| random.usize(..bytes.len() / width) * width);
    match random.u8(..5) {
        0 => bytes[at] ^= 1 << random.u32(..8),
        1 => bytes[at] = bytes[at].wrapping_add_signed(random.i8(-8..=8)),
        2 => bytes.copy_within(other..other + width, at),
        _ => bytes[at..at + width].copy_from_slice(&boundary(random).to_le_bytes()[..width]),
    }
}

/// An object without its seal.
#[derive(Clone)]
pub(crate) struct Elf(pub Vec<u8>);

impl Elf {
    fn number(&self, at: usize) -> usize {
        usize::from_le_bytes(*self.0[at..].first_chunk().unwrap())
    }

    /// Where each section's header starts.
    pub(crate) fn headers(&self) -> Vec<usize> {
        let count = self.number(56) >> 32 & 0xffff;
        (0..count).map(|index| self.number(40) + index * SECTION_HEADER_SIZE).collect()
    }

    pub(crate) fn contents(&self, header: usize) -> Range<usize> {
        let start = self.number(header + 24).min(self.0.len());
        start..(start + self.number(header + 32)).min(self.0.len())
    }

    pub(crate) fn place(&mut self, header: usize, contents: Range<usize>) {
        let words = [contents.start, contents.len()].map(usize::to_le_bytes);
        self.0[header + 24..header + 40].copy_from_slice(words.as_flattened());
    }

    pub(crate) fn header_of(&self, name: &str) -> usize {
        let (headers, name) = (self.headers(), format!("{name}\0"));
        let names = &self.0[self.contents(headers[self.number(56) >> 48])];
        let is_it =
            |&at: &usize| names[self.number(at) & 0xffff_ffff..].starts_with(name.as_bytes());
        headers.into_iter().find(is_it).unwrap()
    }

    pub(crate) fn edit_metadata(&mut self, edit: impl FnOnce(&mut Value)) {
        let (header, start) = (self.header_of(".sysr"), self.0.len());
        let mut metadata = serde_json::from_slice(&self.0[self.contents(header)]).unwrap();
        edit(&mut metadata);
        self.0.extend(metadata.to_string().bytes());
        self.place(header, start..self.0.len());
    }

    /// Every section is as likely to be changed as any other, however small it is.
    pub(crate) fn mutated(&self, random: &mut Rng) -> Vec<u8> {
        let mut changed = self.clone();
        let in_metadata = random.u8(..3) == 0;
        if in_metadata {
            changed.edit_metadata(|metadata| {
                (0..random.u8(1..=2)).for_each(|_| change_json(metadata, random));
            });
        }
        for _ in 0..random.u8(..3) + u8::from(!in_metadata) {
            let header = random.choice(self.headers()).unwrap();
            let part = match random.u8(..20) {
                0 => 0..SECTION_HEADER_SIZE,
                1..5 => header..header + SECTION_HEADER_SIZE,
                _ => self.contents(header),
            };
            change_bytes(&mut changed.0, part, random);
        }
        changed.0
    }
}

/// Keeps it JSON, and mostly of the right shape, so that the checks behind the parser are reached.
fn change_json(document: &mut Value, random: &mut Rng) {
    let mut places = Vec::new();
    list_places(document, String::new(), &mut places);
    let place = random.choice(&places).unwrap();
    let key = |place: &str| place.rsplit('/').next().map(|key| key.replace(char::is_numeric, ""));
    let alike: Vec<_> = places.iter().filter(|other| key(other) == key(place)).collect();
    let other = document.pointer(random.choice(alike).unwrap()).unwrap().clone();
    match (document.pointer_mut(place).unwrap(), random.u8(..8)) {
        (value, 0) => *value = Value::Null,
        (Value::Array(items), 1..3) => items.truncate(random.usize(..=items.len())),
        (Value::Array(items), 3..5) => items.extend(items.clone()),
        (value @ Value::Number(_), 1..6) => *value = boundary(random).into(),
        (Value::String(text), 1) => *text = "é\0\n".repeat(random.usize(..3)),
        (value, _) => *value = other,
    }
}

fn list_places(value: &Value, place: String, places: &mut Vec<String>) {
    let mut inner =
        |key: &dyn std::fmt::Display, it| list_places(it, format!("{place}/{key}"), places);
    match value {
        Value::Array(items) => items.iter().zip(0..).for_each(|(it, index)| inner(&index, it)),
        Value::Object(fields) => fields.iter().for_each(|(key, it)| inner(key, it)),
        _ => {}
    }
    places.push(place);
}
