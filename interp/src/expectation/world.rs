//! The part of an expect line that states a world: read, and written.

use super::{parse_hex, parse_number};
use crate::read::Reader;
use std::fmt::Write;
use sysr_frontend::core::{COMMAND_SIZE, NumberType};
use sysr_frontend::print::quote;
use sysr_kernel::world::{FieldValue, Fields, Member, Region, StructureAt, World};
use sysr_kernel::{Query, Variation};

/// An `Err` says what is wrong with the text.
type Result<T> = std::result::Result<T, String>;

const WORDS: [NumberType; 4] = [NumberType::U8, NumberType::U16, NumberType::U32, NumberType::U64];

/// `[{ FIELD = VALUE, ... }] [with FACT, ...]`
pub(super) fn parse(text: &str) -> Result<World> {
    Reader::whole(text, |reader| {
        let mut world = World::default();
        if reader.rest.starts_with('{') {
            world.fields = fields(reader)?;
        }
        if reader.rest.is_empty() {
            return Ok(world);
        }
        reader.word("`with`", |word| (word == "with").then_some(()))?;
        let mut stated = Vec::new();
        loop {
            if let Some(subject) = fact(reader, &mut world)? {
                if stated.contains(&subject) {
                    return Err(format!("`{subject}` is stated twice"));
                }
                stated.push(subject);
            }
            if !reader.eat(",") {
                return Ok(world);
            }
        }
    })
}

fn name(reader: &mut Reader, what: &str) -> Result<String> {
    reader.word(what, |word| (!word.is_empty()).then(|| word.to_owned()))
}

/// A negative one is its two's complement.
fn number(reader: &mut Reader, bits: u32) -> Result<u64> {
    reader.word(&format!("a number of {bits} bits"), |word| {
        let number = parse_number(word).filter(|it| (-1 << (bits - 1)..1 << bits).contains(it))?;
        Some(number as u64 & u64::MAX >> (64 - bits))
    })
}

fn text(reader: &mut Reader) -> Result<Vec<u8>> {
    let bytes = reader.quoted('"')?;
    if bytes.contains(&0) {
        Err("only a string in memory can hold a zero".into())
    } else {
        Ok(bytes)
    }
}

fn is_at_end_of_fact(reader: &Reader) -> bool {
    reader.rest.is_empty() || reader.rest.starts_with(',')
}

/// Returns what the fact is about, unless that may be stated more than once.
fn fact(reader: &mut Reader, world: &mut World) -> Result<Option<String>> {
    let word = name(reader, "a fact, such as `arg0 7`,")?;
    let query = Query::ALL.into_iter().find(|query| query.facts().label == word);
    let argument = (0..world.arguments.len()).find(|at| word == format!("arg{at}"));
    match (&*word, query, argument) {
        (_, Some(query), _) => _ = world.answers.insert(query, answers(reader, query)?),
        (_, _, Some(position)) => world.arguments[position] = number(reader, 64)?,
        ("result", ..) => world.result = number(reader, 64)?,
        ("task", ..) => world.task = number(reader, 64)?,
        ("comm", ..) => {
            world.command = text(reader)?;
            if world.command.len() >= COMMAND_SIZE as usize {
                return Err(format!("a task's name has at most {} bytes", COMMAND_SIZE - 1));
            }
        }
        ("user" | "kernel", ..) => {
            let memory = if word == "user" { &mut world.user } else { &mut world.kernel };
            memory.0.push(region(reader)?);
            return Ok(None);
        }
        ("struct", ..) => {
            let (name, address) = (name(reader, "a structure's name")?, number(reader, 64)?);
            let subject = format!("struct {name} {address:#x}");
            world.structures.insert(StructureAt { address, name }, fields(reader)?);
            return Ok(Some(subject));
        }
        ("offset", ..) => {
            let (structure, name) = reader.word("`STRUCTURE.MEMBER`", |word| {
                word.split_once('.').map(|(structure, name)| (structure.into(), name.into()))
            })?;
            let subject = format!("offset {structure}.{name}");
            let offset =
                reader.word("an offset up to 65535", |it| parse_number(it)?.try_into().ok());
            world.offsets.insert(Member { structure, name }, offset?);
            return Ok(Some(subject));
        }
        _ => {
            let labels = Query::ALL.map(|query| query.facts().label).join("`, `");
            return Err(format!(
                "`{word}` is not a fact; those are `arg0` to `arg5`, `result`, `{labels}`, `comm`, \
                 `task`, `user`, `kernel`, `struct` and `offset`"
            ));
        }
    }
    Ok(Some(word))
}

fn answers(reader: &mut Reader, query: Query) -> Result<Vec<u64>> {
    let facts = query.facts();
    let mut answers = vec![number(reader, facts.part.bits())?];
    while !is_at_end_of_fact(reader) {
        if facts.variation == Variation::Steady {
            return Err(reader.wanted(&format!("`,` after the one value of `{}`", facts.label)));
        }
        answers.push(number(reader, facts.part.bits())?);
    }
    match facts.variation == Variation::Rising && !answers.is_sorted() {
        true => Err(format!("`{}` never goes back", facts.label)),
        false => Ok(answers),
    }
}

fn region(reader: &mut Reader) -> Result<Region> {
    let (address, mut bytes) = (number(reader, 64)?, Vec::new());
    while bytes.is_empty() || !is_at_end_of_fact(reader) {
        if reader.rest.starts_with('"') {
            bytes.extend(reader.quoted('"')?.into_iter().chain([0]));
            continue;
        }
        let word = name(reader, "the contents of memory")?;
        match WORDS.into_iter().find(|ty| ty.name() == word) {
            Some(ty) => {
                bytes.extend(&number(reader, ty.bits())?.to_le_bytes()[..ty.bits() as usize / 8])
            }
            None => bytes.extend(parse_hex(&word).map_err(|_| {
                format!("memory holds strings, words such as `u32 7` and hexadecimal bytes, not `{word}`")
            })?),
        }
    }
    match address.checked_add(bytes.len() as u64 - 1) {
        Some(_) => Ok(Region { address, bytes }),
        None => Err(format!("the memory at {address:#x} goes past the last address")),
    }
}

fn fields(reader: &mut Reader) -> Result<Fields> {
    let mut fields = Fields::new();
    reader.listed(["{", "}"], |reader| {
        let name = name(reader, "a field's name")?;
        reader.expect("=")?;
        let value = match reader.rest.starts_with('"') {
            true => FieldValue::Text(text(reader)?),
            false if reader.rest.starts_with('[') => {
                FieldValue::Words(reader.listed(["[", "]"], |reader| number(reader, 64))?)
            }
            false if reader.eat("true") => FieldValue::Number(1),
            false if reader.eat("false") => FieldValue::Number(0),
            false => FieldValue::Number(number(reader, 64)?),
        };
        match fields.insert(name.clone(), value) {
            Some(_) => Err(format!("the field `{name}` is stated twice")),
            None => Ok(()),
        }
    })?;
    Ok(fields)
}

/// Small numbers, of either sign, in decimal.
fn show_number(number: u64) -> String {
    match number as i64 {
        small @ -4095..4096 => small.to_string(),
        _ => format!("{number:#x}"),
    }
}

fn show_fields(fields: &Fields) -> String {
    let fields = fields.iter().map(|(name, value)| match value {
        FieldValue::Number(number) => format!(" {name} = {}", show_number(*number)),
        FieldValue::Words(items) => {
            format!(
                " {name} = [{}]",
                Vec::from_iter(items.iter().copied().map(show_number)).join(", ")
            )
        }
        FieldValue::Text(text) => format!(" {name} = {}", quote(text)),
    });
    format!("{{{} }}", Vec::from_iter(fields).join(","))
}

fn show_region(space: &str, Region { address, bytes }: &Region) -> String {
    let mut shown = format!("{space} {address:#x} ");
    match bytes.split_last() {
        Some((0, text)) if text.iter().all(|byte| (b' '..=b'~').contains(byte)) => {
            shown += &quote(text)
        }
        _ => bytes.iter().for_each(|byte| _ = write!(shown, "{byte:02x}")),
    }
    shown
}

/// As [`parse`] reads it, after a space. What goes without saying is left out.
pub(super) fn show(world: &World) -> String {
    let arguments = world.arguments.iter().enumerate().map(|(at, &it)| (format!("arg{at}"), it));
    let words = arguments.chain([("result".into(), world.result), ("task".into(), world.task)]);
    let words = words.filter(|(_, word)| *word != 0);
    let mut facts: Vec<_> =
        words.map(|(name, word)| format!("{name} {}", show_number(word))).collect();
    for (query, answers) in world.answers.iter().filter(|(_, answers)| !answers.is_empty()) {
        let answers: Vec<_> = answers.iter().map(u64::to_string).collect();
        facts.push(format!("{} {}", query.facts().label, answers.join(" ")));
    }
    facts.extend((!world.command.is_empty()).then(|| format!("comm {}", quote(&world.command))));
    for (space, memory) in [("user", &world.user), ("kernel", &world.kernel)] {
        let regions = memory.0.iter().filter(|region| !region.bytes.is_empty());
        facts.extend(regions.map(|region| show_region(space, region)));
    }
    for (StructureAt { address, name }, fields) in &world.structures {
        facts.push(format!("struct {name} {address:#x} {}", show_fields(fields)));
    }
    for (Member { structure, name }, offset) in &world.offsets {
        facts.push(format!("offset {structure}.{name} {offset}"));
    }
    let fields = (!world.fields.is_empty()).then(|| format!(" {}", show_fields(&world.fields)));
    let facts = (!facts.is_empty()).then(|| format!(" with {}", facts.join(", ")));
    fields.into_iter().chain(facts).collect()
}
