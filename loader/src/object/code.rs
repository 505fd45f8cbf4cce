//! An object's functions: decoded, annotated, and checked to end.

use std::collections::HashMap;
use std::sync::Arc;

use super::btf::Line;
use super::elf::{Elf, SUBPROGRAMS, Symbol};
use crate::ObjectError;
use crate::error::{corrupt, require};
use crate::instruction::{Helper, Instruction, Operation, SLOT};

/// The kernel's limit on a chain of calls, the entry point included.
pub(crate) const MOST_FRAMES: usize = 8;
const RELOCATE_LOAD: u32 = 1;
const RELOCATE_CALL: u32 = 10;

/// Positions are in 8-byte slots from the function's start, and every list ascends.
#[derive(Clone, Debug)]
pub struct Function {
    pub symbol: String,
    pub section: String,
    pub slots: usize,
    pub instructions: Vec<(usize, Instruction)>,
    pub references: Vec<Reference>,
    pub lines: Vec<SourceLine>,
}

/// The instruction at `slot` calls a function, or loads the address of a variable or a map.
#[derive(Clone, Debug)]
pub struct Reference {
    pub slot: usize,
    pub symbol: String,
    /// In bytes from the start of the variable.
    pub offset: u32,
}

/// The source of the instructions from `slot` onwards.
#[derive(Clone, Debug)]
pub struct SourceLine {
    pub slot: usize,
    pub file: Arc<str>,
    pub line: u32,
    pub column: u32,
    pub text: Arc<str>,
}

pub(super) fn functions(
    elf: &Elf<'_>,
    lines: &HashMap<&str, Vec<Line<'_>>>,
) -> Result<Vec<Function>, ObjectError> {
    let mut functions = Vec::new();
    // Unrolled code cites the same few lines many thousands of times.
    let mut shared: HashMap<&str, Arc<str>> = HashMap::new();
    let mut share = |text| shared.entry(text).or_insert_with(|| text.into()).clone();
    for (section, code) in elf.code_sections() {
        let mut symbols: Vec<_> =
            elf.symbols().filter(|symbol| symbol.section == section).collect();
        symbols.sort_by_key(|symbol| symbol.offset);
        let mut relocations = elf.relocations(section)?.into_iter().peekable();
        let mut lines = lines.get(section).into_iter().flatten().peekable();
        let mut end = 0;
        for symbol in symbols {
            let (name, start) = (symbol.name, end);
            require!(symbol.offset == start && symbol.size % SLOT == 0, "`{name}` is misplaced");
            end += symbol.size;
            let instructions = Instruction::decode_function(code[start..end].as_chunks().0)
                .map_err(|(slot, reason)| {
                    corrupt(format!("instruction {slot} of `{name}` {reason}"))
                })?;

            let mut references: Vec<Reference> = Vec::new();
            while let Some((at, target)) = relocations.next_if(|(at, _)| at.r_offset < end as u64) {
                let found =
                    reference(&instructions, at.r_offset as usize - start, at.r_type, target);
                let found =
                    found.filter(|new| references.last().is_none_or(|old| old.slot < new.slot));
                references
                    .push(found.ok_or_else(|| corrupt(format!("`{name}` has a bad relocation")))?);
            }
            let lines = std::iter::from_fn(|| lines.next_if(|line| line.slot < end / SLOT));
            let lines = lines.map(|&Line { slot, file, text, line, column }| {
                let slot = slot - start / SLOT;
                SourceLine { slot, file: share(file), line, column, text: share(text) }
            });
            functions.push(Function {
                symbol: name.into(),
                section: section.into(),
                slots: symbol.size / SLOT,
                instructions,
                references,
                lines: lines.collect(),
            });
        }
        require!(
            end == code.len() && relocations.next().is_none(),
            "part of `{section}` belongs to no function"
        );
    }
    check_calls(&functions)?;
    Ok(functions)
}

/// `None` unless a relocation suits both its instruction and its target.
fn reference(
    instructions: &[(usize, Instruction)],
    byte: usize,
    relocation_type: u32,
    target: Symbol<'_>,
) -> Option<Reference> {
    let index = instructions.binary_search_by_key(&byte, |(slot, _)| slot * SLOT).ok()?;
    let (slot, Instruction(operation)) = instructions[index];
    let offset = match (relocation_type, operation) {
        (RELOCATE_CALL, Operation::Call(-1)) if target.section == SUBPROGRAMS => 0,
        (RELOCATE_LOAD, Operation::LoadWide { value, .. })
            if !target.is_function && value < target.size as u64 =>
        {
            value as u32
        }
        _ => return None,
    };
    Some(Reference { slot, symbol: target.name.into(), offset })
}

/// Every call names its callee, and no chain of calls is longer than the kernel allows.
fn check_calls(functions: &[Function]) -> Result<(), ObjectError> {
    let by_symbol: HashMap<_, _> = functions.iter().map(|f| f.symbol.as_str()).zip(0..).collect();
    let mut callees: Vec<Vec<usize>> = Vec::new();
    for Function { symbol, instructions, references, .. } in functions {
        let named: Vec<_> =
            references.iter().filter_map(|to| by_symbol.get(to.symbol.as_str()).copied()).collect();
        let calls = instructions.iter().filter(|(_, call)| matches!(call.0, Operation::Call(_)));
        require!(calls.count() == named.len(), "a call in `{symbol}` has no relocation");
        callees.push(named);
    }
    // After round n, this says which functions start a chain of more than n frames.
    let mut is_deep = vec![true; functions.len()];
    for _ in 0..MOST_FRAMES {
        is_deep = callees.iter().map(|callees| callees.iter().any(|&to| is_deep[to])).collect();
    }
    match functions.iter().zip(is_deep).find(|&(_, is_deep)| is_deep) {
        Some((Function { symbol, .. }, _)) => {
            Err(corrupt(format!("calls from `{symbol}` nest more than {MOST_FRAMES} deep")))
        }
        None => Ok(()),
    }
}

/// At how many places a function calls a helper, itself or through others.
pub(super) fn helper_calls(functions: &[Function], symbol: &str, helper: Helper) -> usize {
    let mut calls = 0;
    let mut unseen: HashMap<_, _> = functions.iter().map(|each| (&*each.symbol, each)).collect();
    let mut pending = Vec::from_iter(unseen.remove(symbol));
    while let Some(Function { instructions, references, .. }) = pending.pop() {
        let is_call = |(_, Instruction(operation)): &&(usize, Instruction)| matches!(*operation, Operation::Helper(number) if Helper::numbered(number) == Some(helper));
        calls += instructions.iter().filter(is_call).count();
        pending.extend(references.iter().filter_map(|to| unseen.remove(&*to.symbol)));
    }
    calls
}
