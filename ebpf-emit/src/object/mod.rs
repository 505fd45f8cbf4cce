//! Writes an image as an ELF object with BTF. `docs/object-format.md` describes the result.

mod btf;
mod code_info;
mod describe;
mod elf;
mod image;
mod kernel_fields;
mod maps;
mod metadata;
mod names;
#[cfg(test)]
mod tests;
mod variables;

pub(crate) use image::*;
pub(crate) use metadata::scalar;

use sysr_frontend::Sources;
use sysr_kernel::opcode::SLOT;

use btf::Btf;
use maps::Guard;
use names::Names;

/// Source lines are quoted up to this many characters, so that one huge line cannot swell the
/// object by its length for each mention.
const LONGEST_QUOTE: usize = 400;

/// The same image always gives the same bytes. An error is a limit of the format that the image
/// passes, or a fault in the image.
pub(crate) fn write(image: &Image, sources: &Sources) -> Result<Vec<u8>, String> {
    let names = Names::choose(image);
    let code = CodeSection::all(image);
    let data = variables::sections(image, &names)?;

    let mut btf = Btf::default();
    describe::data_sections(&mut btf, &data);
    let code_info = code_info::encode(&mut btf, image, &names, &code, sources)?;
    let notes = [
        ("license", b"Dual MIT/GPL\0".to_vec()),
        (".BTF", btf.finish()?),
        (".BTF.ext", code_info),
        (sysr_kernel::metadata::SECTION, metadata::encode(image, &names, sources)?),
    ];
    elf::encode(image, &names, &code, &data, notes)
}

/// Functions that lie back to back, as the loaders demand.
struct CodeSection {
    name: String,
    /// An index into [`Image::functions`], and that function's offset in bytes.
    functions: Vec<(usize, usize)>,
}

impl CodeSection {
    /// Those that are not empty.
    fn all(image: &Image) -> Vec<Self> {
        let mut sections: Vec<Self> = Vec::new();
        for (index, function) in image.functions.iter().enumerate() {
            let name = section_name(&function.role);
            match sections.iter_mut().find(|section| section.name == name) {
                Some(Self { functions, .. }) => {
                    let end = |&(last, offset): &(usize, usize)| {
                        offset + image.functions[last].code.len()
                    };
                    functions.push((index, functions.last().map_or(0, end)));
                }
                None => sections.push(Self { name, functions: vec![(index, 0)] }),
            }
        }
        sections
    }
}

/// Loaders tell a program's type by this name, and libbpf attaches it by the rest.
fn section_name(role: &Role) -> String {
    let (kind, target) = match role {
        Role::Main { .. } => return "classifier".into(),
        Role::Subprogram { .. } => return ".text".into(),
        Role::Hook { kind, target, .. } => (*kind, target),
    };
    let prefix = kind.facts().section;
    match target {
        Some(target) => format!("{prefix}/{}", target.replace(char::is_control, "_")),
        None => prefix.into(),
    }
}

fn quote(line: &str) -> &str {
    line.char_indices().nth(LONGEST_QUOTE).map_or(line, |(end, _)| &line[..end])
}
