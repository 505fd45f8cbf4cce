//! Go's functions, which take their arguments in other places than C's, and whose stacks move.

use super::image::{Image, Symbol};
use crate::Architecture;

const BUILD_INFO: &str = ".go.buildinfo";

/// How a function is called.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Convention {
    C,
    GoRegisters,
    /// Go's assembly functions, and all of them before Go 1.17, or 1.18 on arm64.
    GoStack,
    /// The file holds both Go and C, and no symbols to tell them apart.
    Unknown,
}

pub(super) fn convention(image: &Image<'_>, address: u64) -> Convention {
    if [BUILD_INFO, ".note.go.buildid", ".gopclntab"].iter().all(|it| image.section(it).is_none()) {
        return Convention::C;
    }
    let around = |it: &Symbol<'_>| {
        !it.is_imported()
            && address.checked_sub(it.address()).is_some_and(|at| at < it.entry.st_size)
    };
    let name = image.functions().find(around).map(|symbol| symbol.name);
    let has_package = name.map(|name| name.contains('.'));
    let is_go = match (image.address_of("runtime.text"), image.address_of("runtime.etext")) {
        (Some(start), Some(end)) => (start..end).contains(&address),
        _ => match has_package {
            Some(has_package) => has_package,
            // Only a C toolchain writes this section.
            None if image.section(".eh_frame").is_some() => return Convention::Unknown,
            None => true,
        },
    };
    // Only the runtime's innermost routines have no package, and they follow no one convention.
    let is_compiled = has_package != Some(false) && !name.is_some_and(is_assembly);
    match is_go {
        false => Convention::C,
        true if is_compiled && uses_registers(image) => Convention::GoRegisters,
        true => Convention::GoStack,
    }
}

fn is_assembly(name: &str) -> bool {
    name.ends_with(".abi0")
}

fn uses_registers(image: &Image<'_>) -> bool {
    const FLAGS_AT: usize = 15;
    const SINCE_GO_1_18: u8 = 2;
    let flags = image.section(BUILD_INFO).and_then(|info| info.get(FLAGS_AT));
    // The linker marks the old convention only where there is a new one.
    flags.is_some_and(|flags| flags & SINCE_GO_1_18 != 0)
        || image.functions().any(|symbol| is_assembly(symbol.name))
}

/// Where `struct pt_regs` holds each of a Go function's first six words of arguments.
pub(super) fn argument_offsets(machine: Architecture) -> [i16; 6] {
    match machine {
        // rax, rbx, rcx, rdi, rsi and r8
        Architecture::X86_64 => [80, 40, 88, 112, 104, 72],
        Architecture::Arm64 => [0, 1, 2, 3, 4, 5].map(|at| machine.argument_offset(at)),
    }
}

/// The length of the check with which a function starts, or zero if it has none. To grow its
/// stack or to yield, a function leaves by that check and then starts again, so only a probe after
/// it fires once for each call. The check leaves the arguments alone.
pub(super) fn stack_check_length(machine: Architecture, code: &[u8]) -> u64 {
    let length = match machine {
        Architecture::X86_64 => after_x86_check(code).map(|rest| code.len() - rest.len()),
        Architecture::Arm64 => arm64_check_length(code),
    };
    length.unwrap_or(0) as u64
}

fn after_x86_check(code: &[u8]) -> Option<&[u8]> {
    const BELOW: u8 = 2;
    const BELOW_OR_EQUAL: u8 = 6;
    fn after_jump(condition: u8, code: &[u8]) -> Option<&[u8]> {
        match code {
            [short, _, rest @ ..] if *short == 0x70 | condition => Some(rest),
            [0x0f, near, _, _, _, _, rest @ ..] if *near == 0x80 | condition => Some(rest),
            _ => None,
        }
    }
    let comparison = match code {
        // `lea r12, [rsp - FRAME]`
        [0x4c, 0x8d, 0x64, 0x24, _, rest @ ..]
        | [0x4c, 0x8d, 0xa4, 0x24, _, _, _, _, rest @ ..] => rest,
        // `mov r12, rsp`, then `sub r12, FRAME`
        [0x49, 0x89, 0xe4, 0x49, 0x81, 0xec, _, _, _, _, rest @ ..] => after_jump(BELOW, rest)?,
        _ => code,
    };
    // `cmp` of rsp or r12 with the goroutine's limit, at `[r14 + 16]`
    let [0x49 | 0x4d, 0x3b, 0x66, 0x10, rest @ ..] = comparison else { return None };
    after_jump(BELOW_OR_EQUAL, rest)
}

fn arm64_check_length(code: &[u8]) -> Option<usize> {
    /// `ldr x16, [x28, 16]`
    const LOAD_LIMIT: u32 = 0xf940_0b90;
    const LONGEST: usize = 8;
    let is_branch_if_lower_or_same = |word: u32| word & 0xff00_001f == 0x5400_0009;
    let mut words = code.as_chunks().0.iter().copied().map(u32::from_le_bytes).take(LONGEST);
    words.next().filter(|&first| first == LOAD_LIMIT)?;
    Some(4 * (words.position(is_branch_if_lower_or_same)? + 2))
}

#[cfg(test)]
mod tests {
    use super::{Architecture, stack_check_length};

    /// The code and the lengths are from `GOARCH=arm64 go tool compile -S`, with Go 1.19.
    #[test]
    fn arm64s_stack_checks_are_measured() {
        let length = |words: &[u32]| {
            let code: Vec<_> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
            stack_check_length(Architecture::Arm64, &code)
        };
        let small = [0xf9400b90, 0xeb3063ff, 0x540001e9, 0xf81e0ffe];
        let medium = [0xf9400b90, 0xd10b03f1, 0xeb10023f, 0x540006c9, 0xd10d03f4];
        let large = [0xf9400b90, 0xd283dc1b, 0xeb3b63f1, 0x54000723, 0xeb10023f, 0x540006e9];
        assert_eq!([length(&small), length(&medium), length(&large)], [12, 16, 24]);
        assert_eq!(length(&small[1..]), 0);
    }
}
