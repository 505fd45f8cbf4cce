//! Finds the file that a user probe names, and the function in it.

use std::path::{Path, PathBuf};
use std::{env, fs};

use goblin::elf::{Elf, Sym, header, section_header, sym};

use super::error::{AttachError, Result, cannot, suggest};
use super::process::Process;

const OTHER_BINARY: &str = "name the right file with `--binary PATH`";
const HOST_MACHINE: u16 =
    if cfg!(target_arch = "aarch64") { header::EM_AARCH64 } else { header::EM_X86_64 };

/// An absolute path is the traced process's, which may be in a container.
pub(super) fn find(name: &Path, process: Option<&Process>) -> Result<PathBuf> {
    let as_traced = |path: &Path| {
        let inside = process?.folder().join("root").join(path.strip_prefix("/").ok()?);
        let is_elsewhere = identity(&inside)? != identity(path).unwrap_or_default();
        is_elsewhere.then_some(inside)
    };
    let as_traced = |path: PathBuf| as_traced(&path).unwrap_or(path);
    let found = match name.file_name() == Some(name.as_os_str()) {
        true => candidates(name, process).map(as_traced).find(|path| is_for_this_machine(path)),
        false => Some(as_traced(name.into())).filter(|path| path.is_file()),
    };
    found.ok_or_else(|| {
        AttachError::new(format!("there is no binary `{}`", name.display()), OTHER_BINARY)
    })
}

fn identity(path: &Path) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    fs::metadata(path).ok().map(|facts| (facts.dev(), facts.ino()))
}

/// What a bare name may mean, most likely first.
fn candidates(name: &Path, process: Option<&Process>) -> impl Iterator<Item = PathBuf> {
    let text =
        |path: &Path| String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned();
    let wanted = name.to_string_lossy();
    let is_wanted = |path: &&str| {
        let rest = path.rsplit_once('/').and_then(|(_, file)| file.strip_prefix(&*wanted));
        rest.is_some_and(|rest| {
            rest.is_empty()
                || rest.starts_with(".so")
                || wanted.ends_with(".so") && rest.starts_with('.')
        })
    };
    let mapped = process.map(|process| text(&process.folder().join("maps"))).unwrap_or_default();
    let mapped = mapped.lines().filter_map(|line| Some(&line[line.find('/')?..]));
    let mut found: Vec<_> = mapped.filter(is_wanted).map(PathBuf::from).collect();
    found.extend(
        env::split_paths(&env::var_os("PATH").unwrap_or_default()).map(|dir| dir.join(name)),
    );
    // Every version of the cache ends in a table of terminated paths.
    let root = process.map_or_else(|| "/".into(), |process| process.folder().join("root"));
    let cache = text(&root.join("etc/ld.so.cache"));
    let libraries = cache.split('\0').filter(|path| path.starts_with('/'));
    found.extend(libraries.filter(is_wanted).map(PathBuf::from));
    found.push(name.into());
    found.into_iter()
}

/// Libraries for other machines may share a name.
fn is_for_this_machine(path: &Path) -> bool {
    let mut start = [0; header::header64::SIZEOF_EHDR];
    path.is_file()
        && fs::File::open(path)
            .and_then(|mut file| std::io::Read::read_exact(&mut file, &mut start))
            .is_ok()
        && Elf::parse_header(&start).is_ok_and(|header| header.e_machine == HOST_MACHINE)
}

/// Where in the file each function of that name starts: local functions can share one.
pub(super) fn offsets(path: &Path, symbol: &str) -> Result<Vec<u64>> {
    let shown = path.display();
    let bytes = fs::read(path).map_err(cannot(format!("read `{shown}`")))?;
    let elf = Elf::parse(&bytes).ok().filter(|elf| elf.header.e_machine == HOST_MACHINE);
    let elf = elf.ok_or_else(|| {
        AttachError::new(format!("`{shown}` is not an ELF binary for this machine"), OTHER_BINARY)
    })?;
    let given = symbol.strip_prefix("0x").and_then(|digits| u64::from_str_radix(digits, 16).ok());
    let addresses = match given {
        Some(address) => vec![address],
        None => addresses(&elf, path, symbol)?,
    };
    let in_file = |address: u64| {
        let mut code = elf.program_headers.iter().filter(|segment| segment.is_executable());
        let offset = code.find_map(|segment| {
            let within =
                address.checked_sub(segment.p_vaddr).filter(|&at| at < segment.p_filesz)?;
            segment.p_offset.checked_add(within)
        });
        offset.ok_or_else(|| {
            let cause = format!("`{symbol}` is not in the code of `{shown}`");
            AttachError::new(cause, "name a function of an executable or a shared library")
        })
    };
    addresses.into_iter().map(in_file).collect()
}

fn addresses(elf: &Elf<'_>, path: &Path, symbol: &str) -> Result<Vec<u64>> {
    let is_superseded = |index| {
        let version = elf.versym.as_ref().and_then(|versions| versions.get_at(index));
        version.is_some_and(|version| version.is_hidden())
    };
    let exported = elf.dynsyms.iter().enumerate().filter(|&(index, _)| !is_superseded(index));
    let exported = exported.map(|(_, entry)| (elf.dynstrtab.get_at(entry.st_name), entry));
    let all =
        exported.chain(elf.syms.iter().map(|entry| (elf.strtab.get_at(entry.st_name), entry)));
    let (imported, defined): (Vec<(&str, Sym)>, Vec<_>) = all
        .filter(|(_, entry)| {
            matches!(entry.st_type(), sym::STT_FUNC | sym::STT_GNU_IFUNC | sym::STT_NOTYPE)
        })
        .filter_map(|(name, entry)| Some((name?, entry)))
        .partition(|(_, entry)| entry.st_shndx == section_header::SHN_UNDEF as usize);

    let path = path.display();
    let named = || defined.iter().filter(|(name, _)| *name == symbol).map(|(_, entry)| entry);
    if named().any(|entry| entry.st_type() == sym::STT_GNU_IFUNC) {
        return Err(AttachError::new(
            format!("`{symbol}` in `{path}` only picks an implementation when the file is loaded"),
            "probe the implementation, by its name or its address",
        ));
    }
    let mut addresses: Vec<_> = named().map(|entry| entry.st_value).collect();
    addresses.sort_unstable();
    addresses.dedup();
    if !addresses.is_empty() {
        return Ok(addresses);
    }
    let cure = if imported.iter().any(|(name, _)| *name == symbol) {
        "it takes that from a library: probe the library, as with `--binary libc`".into()
    } else if elf.syms.is_empty() {
        "the file is stripped: probe one that has symbols, or give an address such as `0x1139`"
            .into()
    } else {
        format!("`nm {path}` lists its symbols; an inlined function has none")
    };
    Err(AttachError::new(
        format!("`{path}` has no function `{symbol}`"),
        suggest(symbol, defined.iter().map(|(name, _)| *name), &cure),
    ))
}
