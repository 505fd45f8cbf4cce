//! Reads instructions as `--emit final` prints them, apart from calls and relocations.
//!
//! A line that starts with `--` is a comment. `3 times: A; B` repeats instructions, and a `#` in them
//! becomes the five digits of the round, so that each round can have labels of its own.

use crate::isa::{Address, Code, Insn, Label, Labels, Reg, Slot, Source, Test};
use cranelift_entity::EntityRef;
use sysr_frontend::{FileId, Span};
use sysr_lower::graph::{Binary, Relation, Size, Width};

pub(super) fn assemble(text: &str) -> Code {
    let mut code =
        Code { insns: Vec::new(), labels: Labels::default(), frame_slots: 0, pointer_arguments: 0 };
    let span = Span { file: FileId::new(0), start: 0, end: 0 };
    let lines = text.lines().map(str::trim).filter(|it| !it.is_empty() && !it.starts_with("--"));
    let mut last_label = None;
    for line in lines.flat_map(expand) {
        // Printing it again shows that it was read as it was meant.
        let insn = instruction(&line).filter(|insn| insn.to_string().trim() == line);
        let insn = insn.unwrap_or_else(|| panic!("`{line}` is not an instruction"));
        match insn {
            Insn::Label(label) => last_label = last_label.max(Some(label)),
            Insn::Spill(slot, _) => code.frame_slots = code.frame_slots.max(slot.0 + 1),
            _ => {}
        }
        code.insns.push((insn, span));
    }
    // The labels that a pass makes must differ from these.
    while last_label.is_some_and(|last| code.labels.fresh() < last) {}
    code
}

fn expand(line: &str) -> Vec<String> {
    let Some((count, body)) = line.split_once(" times: ") else { return vec![line.into()] };
    let round = |round| body.split("; ").map(move |it| it.replace('#', &format!("{round:05}")));
    (0..count.parse::<u32>().unwrap()).flat_map(round).collect()
}

fn instruction(line: &str) -> Option<Insn> {
    let words: Vec<_> = line.split([' ', ',']).filter(|word| !word.is_empty()).collect();
    let name = words[0].trim_end_matches(|letter: char| letter.is_ascii_digit());
    let bits = &words[0][name.len()..];
    let width = if bits == "32" { Width::Narrow } else { Width::Wide };
    Some(match (name, &words[1..]) {
        ("exit", []) => Insn::Exit,
        (_, []) => Insn::Label(label(line.strip_suffix(':')?)?),
        ("jump", [to]) => Insn::Jump(label(to)?),
        ("if", [left, symbol, right, "jump", to]) => {
            let test = Test::numbers(register(left)?, relation(symbol), source(right)?);
            Insn::JumpIf(Test { width, ..test }, label(to)?)
        }
        ("move", [to, from]) => match from.strip_prefix("0x") {
            Some(digits) => Insn::Constant(register(to)?, u64::from_str_radix(digits, 16).ok()?),
            None => Insn::Move(width, register(to)?, source(from)?),
        },
        ("add", [to, "pointer", from]) => Insn::AddPointer(register(to)?, register(from)?),
        ("swap", [reg]) => Insn::SwapBytes(size(bits)?, register(reg)?),
        ("load", [to, from]) => Insn::Load(size(bits)?, register(to)?, address(from)?),
        ("store", [to, from]) => Insn::Store(size(bits)?, address(to)?, source(from)?),
        ("spill", [to, from]) => Insn::Spill(slot(to)?, register(from)?),
        ("fill", [to, from]) => Insn::Fill(register(to)?, slot(from)?),
        ("atomic", ["exchange", at, with]) => Insn::AtomicExchange(address(at)?, register(with)?),
        ("atomic", [add, to, from]) => {
            Insn::AtomicAdd(size(add.strip_prefix("add")?)?, address(to)?, register(from)?)
        }
        (_, [to, from]) => Insn::Alu(operation(name)?, width, register(to)?, source(from)?),
        _ => return None,
    })
}

fn operation(name: &str) -> Option<Binary> {
    use Binary::*;
    [
        Add,
        Subtract,
        Multiply,
        Divide,
        Remainder,
        And,
        Or,
        Xor,
        ShiftLeft,
        ShiftRight,
        ShiftRightSigned,
    ]
    .into_iter()
    .find(|operation| format!("{operation:?}").eq_ignore_ascii_case(name))
}

fn relation(symbol: &str) -> Relation {
    let differs = symbol == "!=";
    Relation {
        less: differs || symbol.contains('<'),
        equal: !differs && symbol.contains('='),
        greater: differs || symbol.contains('>'),
        signed: symbol.starts_with('s'),
    }
}

fn size(bits: &str) -> Option<Size> {
    let sizes = [Size::Byte, Size::Half, Size::Word, Size::Double];
    sizes.into_iter().find(|size| bits.parse() == Ok(8 * size.bytes()))
}

fn label(word: &str) -> Option<Label> {
    word.strip_prefix('L')?.parse().ok().map(Label::new)
}

fn register(word: &str) -> Option<Reg> {
    word.strip_prefix('r')?.parse().ok().map(Reg)
}

fn source(word: &str) -> Option<Source<Reg>> {
    register(word).map(Source::Reg).or(word.parse().ok().map(Source::Imm))
}

fn address(word: &str) -> Option<Address<Reg>> {
    let inside = word.strip_prefix('[')?.strip_suffix(']')?;
    let (base, offset) = inside.split_at(inside.find(['+', '-'])?);
    Some(Address { base: register(base)?, offset: offset.parse().ok()? })
}

fn slot(word: &str) -> Option<Slot> {
    u32::try_from(-address(word)?.offset / 8 - 1).ok().map(Slot)
}
