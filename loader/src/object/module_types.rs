//! The structures that only a kernel's modules define.
//!
//! A module's BTF is *split*: its ids and its offsets of strings go on from where the kernel's own
//! end. So the two, end to end, are ordinary BTF.

use std::collections::HashMap;
use std::fs;

use sysr_kernel::btf::{HEADER_SIZE, PREAMBLE};
use sysr_kernel::metadata::KernelField;

use super::btf::{self, Types};
use super::kernel_field::{self, Location};
use crate::Error;

const FOLDER: &str = "/sys/kernel/btf";
const KERNEL: &str = "vmlinux";

/// Finds fields in the running kernel. Modules come and go, so it is for one load of an object.
#[derive(Default)]
pub(super) struct Locator {
    /// By a structure's name, the modules that define it.
    definers: HashMap<String, Vec<Module>>,
}

struct Module {
    name: String,
    /// The kernel's BTF, and then its own.
    whole: Vec<u8>,
}

impl Locator {
    pub(super) fn locate(&mut self, field: &KernelField) -> Result<Location, Error> {
        let kernel = kernel_field::running_kernel()?;
        let root = field.name_after(0);
        let in_kernel = kernel_field::locate(field, kernel);
        if in_kernel.is_ok() || !kernel.structures_named(&root).is_empty() {
            return in_kernel;
        }
        let modules = self.definers.entry(root.clone()).or_insert_with(|| definers(&root, kernel));
        let mut found: Option<(&str, Location)> = None;
        let mut problem = None;
        let refusal = |reason| Error::KernelField { field: field.name(), reason };
        // Unrelated modules may use one name.
        for Module { name, whole } in modules.iter() {
            let Ok(types) = Types::parse(whole) else { continue };
            match (kernel_field::locate(field, &types), found) {
                (Ok(location), Some((other, earlier))) if location != earlier => {
                    return Err(refusal(format!(
                        "the modules `{other}` and `{name}` have structures `{root}` that differ"
                    )));
                }
                (Ok(location), _) => found = Some((name, location)),
                (Err(error), _) => problem = Some(error),
            }
        }
        found.map(|(_, location)| location).ok_or_else(|| {
            problem.unwrap_or_else(|| {
                refusal(format!(
                    "this kernel has no structure `{root}`; if a module defines it, load that \
                     module first"
                ))
            })
        })
    }
}

/// A module that cannot be read is being unloaded, or is in a format that is unknown.
fn definers(structure: &str, kernel: &Types<'_>) -> Vec<Module> {
    let files = fs::read_dir(FOLDER).into_iter().flatten().flatten();
    let mut modules: Vec<_> = (files.filter(|file| file.file_name() != KERNEL))
        .filter_map(|file| {
            let split = fs::read(file.path()).ok()?;
            Types::parse(&split).ok().filter(|own| own.defines_after(kernel, structure))?;
            let whole = join(&fs::read(format!("{FOLDER}/{KERNEL}")).ok()?, &split)?;
            Some(Module { name: file.file_name().to_string_lossy().into_owned(), whole })
        })
        .collect();
    modules.sort_by(|one, other| one.name.cmp(&other.name));
    modules
}

fn join(base: &[u8], split: &[u8]) -> Option<Vec<u8>> {
    let ([base_types, base_strings], [types, strings]) =
        (btf::parts(base).ok()?, btf::parts(split).ok()?);
    let types_size = u32::try_from(base_types.len() + types.len()).ok()?;
    let strings_size = u32::try_from(base_strings.len() + strings.len()).ok()?;
    let header =
        [PREAMBLE, HEADER_SIZE, 0, types_size, types_size, strings_size].map(u32::to_le_bytes);
    Some([header.as_flattened(), base_types, types, base_strings, strings].concat())
}
