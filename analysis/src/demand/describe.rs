//! Sets of values, in words and in the language's own syntax.

use super::scalars::{Scalars, Sort};
use super::value::{Shape, ValueSet};
use super::{Facts, Subject};
use crate::termination::is_on_spine;
use sysr_frontend::core::{ConstructorId, NumberType};
use sysr_frontend::print::quote;

/// Data is written out this deep, not counting the spine of a list,
const MAX_DEPTH: u32 = 6;
/// and with this many parts.
const MAX_PARTS: u32 = 200;
/// A list of one length is written out if it has at most this many items.
const MAX_ITEMS: usize = 32;

/// What something can be.
#[derive(Clone, Debug)]
pub struct Values {
    pub text: String,
    /// If it is always a number of one type.
    pub numbers: Option<Numbers>,
}

/// The least, and every `step`th from there to the greatest. The text may rule out some of these.
#[derive(Clone, Copy, Debug)]
pub struct Numbers {
    pub least: i128,
    pub greatest: i128,
    pub step: u64,
}

impl Facts<'_> {
    pub(super) fn values(&self, subject: Subject) -> Values {
        let outline = self.outline(subject);
        let numbers = outline.only_scalars().filter(|it| matches!(it.sort, Sort::Number(_)));
        let numbers = numbers.map(|numbers| {
            let (least, greatest) = numbers.bounds();
            Numbers { least, greatest, step: numbers.step().max(1) }
        });
        let finest = self.solutions.last().map(|it| it.value(subject).intersect(&outline));
        let text = Describer { facts: self, parts: MAX_PARTS }.value(&finest.unwrap_or(outline), 0);
        Values { text, numbers }
    }

    /// A constructor with its fields.
    pub(super) fn written(&self, shape: Shape, parts: &[String]) -> String {
        let program = self.code.program;
        let constructor = match shape {
            Shape::Data(constructor) => &program.constructors[constructor],
            Shape::Tuple(_) => return format!("({})", parts.join(", ")),
            Shape::Vector(length) => {
                return format!("a vector of {length} items, each {}", enclosed(&parts.concat()));
            }
            Shape::Text(text) => return quote(self.code.terms.texts[text]),
            Shape::Function(lambda) => return self.callee(lambda).to_string(),
        };
        match (&program.data[constructor.data].field_names, parts) {
            (Some(names), _) => {
                let fields = names.iter().zip(parts).map(|(name, part)| format!("{name} = {part}"));
                format!("{} {{ {} }}", constructor.name, fields.collect::<Vec<_>>().join(", "))
            }
            (None, [head, tail]) if constructor.name == "::" => {
                format!("{} :: {}", enclosed(head), enclosed(tail))
            }
            (None, _) => (parts.iter()).fold(constructor.name.clone(), |whole, part| {
                format!("{whole} {}", enclosed(part))
            }),
        }
    }
}

/// In parentheses, unless it is one word or is in brackets already.
pub(super) fn enclosed(text: &str) -> String {
    let mut depth = 0;
    let is_open = text.chars().any(|letter| {
        depth += i32::from("([{".contains(letter)) - i32::from(")]}".contains(letter));
        depth == 0 && " -".contains(letter)
    });
    if is_open { format!("({text})") } else { text.to_owned() }
}

pub(super) fn scalar(sort: Sort, value: i128) -> String {
    if sort == Sort::Bool { (value == 1).to_string() } else { value.to_string() }
}

fn scalars(set: &Scalars) -> String {
    let ((low, high), (least, most), step) = (set.bounds(), set.sort.limits(), set.step());
    let count = (high - low) / i128::from(step.max(1)) + 1;
    if let Some(all) = set.members().filter(|all| count <= 2 || (all.len() as i128) < count) {
        let all: Vec<_> = all.into_iter().map(|value| scalar(set.sort, value)).collect();
        return all.join(" | ");
    }
    let is_exact = matches!(set.sort, Sort::Number(NumberType::Nat | NumberType::Int));
    // A bound so close to the end of an exact type says only that there was no overflow.
    let near =
        |bound: i128, end: i128| is_exact && bound.abs_diff(end) < u128::from(step).max(1 << 32);
    let span = match set.sort {
        Sort::Number(ty) if (low, high) == (least, most) && step == 1 => {
            format!("any {}", ty.name())
        }
        _ if low < 0 && near(low, least) && near(high, most) && step == 1 => "any int".to_owned(),
        _ if low < 0 && near(low, least) && near(high, most) => {
            return format!("any int that is {} modulo {step}", low.rem_euclid(step.into()));
        }
        _ if near(high, most) => format!("{low} or more"),
        _ if low < 0 && near(low, least) => format!("{high} or less"),
        _ => format!("{low} to {high}"),
    };
    if step == 1 { span } else { format!("{span} in steps of {step}") }
}

struct Describer<'a> {
    facts: &'a Facts<'a>,
    parts: u32,
}

impl Describer<'_> {
    fn value(&mut self, value: &ValueSet, depth: u32) -> String {
        self.parts = self.parts.saturating_sub(1);
        if value.unknown {
            return "anything".to_owned();
        } else if value.is_empty() {
            return "no value".to_owned();
        } else if !value.objects.is_empty() && (depth > MAX_DEPTH || self.parts == 0) {
            return "...".to_owned();
        }
        let of_scalars = value.scalars.iter().map(|set| match set.sort {
            Sort::Packet => format!("a packet of {} bytes", scalars(set)),
            Sort::Buf => format!("a `Buf` of {} bytes", scalars(set)),
            _ => scalars(set),
        });
        let mut cases: Vec<_> = of_scalars.collect();
        let (program, mut shapes) = (self.facts.code.program, Vec::from_iter(value.shapes()));
        shapes.dedup();
        while let Some(&shape) = shapes.first() {
            let count = match shape {
                Shape::Data(first) => {
                    let data = program.constructors[first].data;
                    let is_alike = |it: &&Shape| matches!(**it, Shape::Data(it) if program.constructors[it].data == data);
                    let count = shapes.iter().take_while(is_alike).count();
                    cases.push(self.data(value, &program.data[data].constructors, depth));
                    count
                }
                _ => {
                    cases.push(self.shape(value, shape, depth));
                    1
                }
            };
            shapes.drain(..count);
        }
        cases.dedup();
        cases.join(" | ")
    }

    fn part(&self, whole: &ValueSet, shape: Shape, index: usize) -> ValueSet {
        let mut part = ValueSet { unknown: whole.unknown, ..ValueSet::default() };
        for object in whole.objects.iter().filter(|object| object.shape == shape) {
            match object.cells.zip(self.facts.solutions.last()) {
                Some((cells, solution)) => part.add(&solution.cache[cells.after(index)]),
                None => part.unknown = true,
            }
        }
        part
    }

    fn shape(&mut self, whole: &ValueSet, shape: Shape, depth: u32) -> String {
        let facts = self.facts;
        let part = |index| self.value(&self.part(whole, shape, index), depth + 1);
        facts.written(shape, &Vec::from_iter((0..facts.code.arity(shape)).map(part)))
    }

    /// The values of one type, which has these constructors.
    fn data(&mut self, value: &ValueSet, constructors: &[ConstructorId], depth: u32) -> String {
        let program = self.facts.code.program;
        let spine = constructors.iter().flat_map(|&id| {
            let fields = 0..program.constructors[id].fields.len();
            fields
                .filter(move |&at| is_on_spine(program, id, at))
                .map(move |at| (Shape::Data(id), at))
        });
        let has = |value: &ValueSet, id: ConstructorId| {
            value.unknown || value.shapes().any(|shape| shape == Shape::Data(id))
        };
        // Each layer is all that can be so far along the spine.
        let (mut layers, mut all) = (vec![value.clone()], value.clone());
        let is_finite = loop {
            let mut next = ValueSet::default();
            let last = layers.last().expect("it starts with one");
            spine.clone().for_each(|(shape, at)| next.add(&self.part(last, shape, at)));
            let before = all.clone();
            all.add(&next);
            if next.is_empty() || layers.len() > MAX_ITEMS && all == before {
                break next.is_empty();
            }
            layers.push(next);
        };
        if let &[empty, cell] = constructors
            && program.constructors[cell].name == "::"
        {
            let shortest =
                layers.iter().position(|layer| has(layer, empty)).unwrap_or(layers.len());
            let longest = layers.len() - 1;
            let mut item = |of| self.value(&self.part(of, Shape::Data(cell), 0), depth + 1);
            let length = match (is_finite, shortest) {
                (true, ..=MAX_ITEMS) if shortest == longest => {
                    let items: Vec<_> = layers[..longest].iter().map(item).collect();
                    return format!("[{}]", items.join(", "));
                }
                (true, _) if shortest == longest => format!("{longest} "),
                (true, _) => format!("{shortest} to {longest} "),
                (false, _) => format!("{shortest} or more "),
            };
            return format!("a list of {length}items, each {}", enclosed(&item(&all)));
        }
        let is_written_out = is_finite && layers.len() <= MAX_DEPTH as usize;
        let name = program.data[program.constructors[constructors[0]].data].name.to_lowercase();
        let mut cases = |of: &ValueSet| {
            let cases = constructors.iter().filter(|&&id| has(of, id)).map(|&id| {
                let part = |at| match is_on_spine(program, id, at) && !is_written_out {
                    true => name.clone(),
                    false => self.value(&self.part(of, Shape::Data(id), at), depth + 1),
                };
                let parts = Vec::from_iter((0..program.constructors[id].fields.len()).map(part));
                self.facts.written(Shape::Data(id), &parts)
            });
            cases.collect::<Vec<_>>().join(" | ")
        };
        let outermost = cases(value);
        match (!is_written_out).then(|| cases(&all)) {
            None => outermost,
            Some(inner) if inner == outermost => format!("{name} where {name} = {inner}"),
            Some(inner) => format!("{outermost} where {name} = {inner}"),
        }
    }
}
