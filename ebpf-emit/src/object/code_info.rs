//! `.BTF.ext`: each function's signature, the source line of each instruction, and the
//! CO-RE relocations.

use rustc_hash::FxHashMap;
use sysr_frontend::{Sources, Span};

use super::btf::{Btf, to_bytes};
use super::{CodeSection, Function, Image, Names, SLOT, Target, describe, kernel_fields, quote};
use sysr_kernel::btf::{COLUMN_BITS, EXT_HEADER_SIZE, PREAMBLE};

const FUNCTION_WORDS: usize = 2;
const LINE_WORDS: usize = 4;
const RELOCATION_WORDS: usize = 4;

pub(super) fn encode(
    btf: &mut Btf,
    image: &Image,
    names: &Names,
    sections: &[CodeSection],
    sources: &Sources,
) -> Result<Vec<u8>, String> {
    let mut functions = vec![4 * FUNCTION_WORDS as u32];
    let mut lines = vec![4 * LINE_WORDS as u32];
    let mut relocations = Vec::new();
    // Unrolled code cites the same few spans many thousands of times.
    let mut positions: FxHashMap<Span, [u32; 3]> = FxHashMap::default();
    for section in sections {
        let name = btf.string(&section.name);
        let mut relocated = Vec::new();
        let line_counts =
            section.functions.iter().map(|&(index, _)| image.functions[index].lines.len());
        functions.extend([name, section.functions.len() as u32]);
        lines.extend([name, line_counts.sum::<usize>() as u32]);
        for &(index, offset) in &section.functions {
            let function = &image.functions[index];
            check_lines(function)?;
            let signature = describe::function(btf, &names.functions[index], &function.role);
            functions.extend([offset as u32, signature.0]);
            for &(slot, span) in &function.lines {
                lines.push(offset as u32 + slot * SLOT as u32);
                lines
                    .extend(*positions.entry(span).or_insert_with(|| position(btf, sources, span)));
            }
            for reference in &function.references {
                if let Target::KernelField(index, fact) = reference.target
                    && let Some(field) = image.kernel_fields.get(index)
                {
                    let [root, access, kind] = kernel_fields::relocation(btf, field, fact);
                    let at = offset as u32 + reference.slot * SLOT as u32;
                    relocated.push([at, root, access, kind]);
                }
            }
        }
        // libbpf refuses a section with no records.
        if !relocated.is_empty() {
            relocated.sort_unstable();
            relocations.extend([name, relocated.len() as u32]);
            relocations.extend(relocated.as_flattened());
        }
    }
    if !relocations.is_empty() {
        relocations.insert(0, 4 * RELOCATION_WORDS as u32);
    }
    let (functions_size, lines_size) = (4 * functions.len() as u32, 4 * lines.len() as u32);
    let end = functions_size + lines_size;
    let header = [
        PREAMBLE,
        EXT_HEADER_SIZE,
        0,
        functions_size,
        functions_size,
        lines_size,
        end,
        4 * relocations.len() as u32,
    ];
    Ok([to_bytes(&header), to_bytes(&functions), to_bytes(&lines), to_bytes(&relocations)].concat())
}

fn position(btf: &mut Btf, sources: &Sources, span: Span) -> [u32; 3] {
    let position = sources.position(span);
    let line = position.line.min(u32::MAX >> COLUMN_BITS);
    let column = position.column.min((1 << COLUMN_BITS) - 1);
    [btf.string(position.file), btf.string(quote(position.line_text)), line << COLUMN_BITS | column]
}

/// The kernel refuses a program for any of these, with a message that names no function.
fn check_lines(Function { name, code, lines, .. }: &Function) -> Result<(), String> {
    let starts_instruction =
        |slot: u32| code.get(slot as usize * SLOT).is_some_and(|&opcode| opcode != 0);
    let sound = matches!(lines.first(), Some((0, _)))
        && lines.is_sorted_by(|(earlier, _), (later, _)| earlier < later)
        && lines.iter().all(|&(slot, _)| starts_instruction(slot));
    sound.then_some(()).ok_or_else(|| format!("the source lines of `{name}` do not match its code"))
}
