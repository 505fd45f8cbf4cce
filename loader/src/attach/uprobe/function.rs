//! Finds the functions that a user probe's symbol means, so that each call is seen once.

use goblin::elf::sym::STB_LOCAL;

use super::calls;
use super::image::{Image, Symbol};
use crate::attach::Warning;
use crate::attach::error::{AttachError, Result, listing, suggest};

pub(super) struct Search<'a> {
    pub(super) image: &'a Image<'a>,
    /// The file's name, for people.
    pub(super) file: &'a str,
    /// Whether a traced process may call this version of the symbol.
    pub(super) is_bound: &'a dyn Fn(&Symbol<'_>) -> bool,
    pub(super) warnings: &'a mut Vec<Warning>,
}

pub(super) struct Function {
    pub(super) address: u64,
    /// For people. It has the version, if that is not the default one.
    pub(super) name: String,
}

impl<'a> Search<'a> {
    /// `wanted` is an address, a name, or `NAME@VERSION`. A name may mean several functions, since
    /// a library keeps old versions for old callers, and local functions can share one.
    pub(super) fn functions(mut self, wanted: &str) -> Result<Vec<Function>> {
        let given = wanted.strip_prefix("0x").and_then(|it| u64::from_str_radix(it, 16).ok());
        if let Some(address) = given {
            return Ok(vec![Function { address, name: wanted.into() }]);
        }
        let (imported, defined): (Vec<_>, Vec<_>) =
            self.image.functions().partition(Symbol::is_imported);
        let versioned = wanted.split_once('@').map(|(name, it)| (name, it.trim_start_matches('@')));
        let is_wanted = |it: &&Symbol<'_>| {
            it.name == wanted || it.version.is_some_and(|of| versioned == Some((it.name, of)))
        };
        let mut found: Vec<_> = defined.iter().filter(is_wanted).copied().collect();
        if found.is_empty() {
            return Err(self.missing(wanted, &imported, &defined));
        }
        // Two probes at one address would both fire. Its default version is the name to keep.
        found.sort_by_key(|symbol| {
            (symbol.address(), symbol.version.is_none(), symbol.is_superseded)
        });
        found.dedup_by_key(|symbol| symbol.address());

        self.drop_indirect(&mut found, &defined)?;
        self.drop_repeats(&mut found);
        self.note_clones(wanted, &defined);
        Ok(found
            .iter()
            .map(|it| Function { address: it.address(), name: it.short_name() })
            .collect())
    }

    /// Their implementations have no name in a stripped file, and often serve other functions too.
    fn drop_indirect(&mut self, found: &mut Vec<Symbol<'a>>, defined: &[Symbol<'_>]) -> Result<()> {
        let indirect: Vec<_> = found.extract_if(.., |symbol| symbol.is_indirect()).collect();
        for symbol in indirect {
            let cause = format!(
                "`{}` in `{}` only picks an implementation when the file is loaded",
                symbol.short_name(),
                self.file
            );
            let hidden =
                defined.iter().filter(|it| it.entry.st_bind() == STB_LOCAL && !it.is_indirect());
            let alike: Vec<_> =
                hidden.map(|it| it.name).filter(|it| it.contains(symbol.name)).collect();
            let cure = match alike.is_empty() {
                true => "probe the implementation, by the address that a debugger shows".into(),
                false => format!("probe the implementation, perhaps one of: {}", listing(alike)),
            };
            if !symbol.is_superseded || found.is_empty() {
                return Err(AttachError::new(cause, cure));
            } else if (self.is_bound)(&symbol) {
                self.warnings
                    .push(Warning::new(format!("{cause}, so its calls are not seen"), cure));
            }
        }
        Ok(())
    }

    /// Where one version is written in terms of another, probes on both would see a call twice.
    fn drop_repeats(&mut self, found: &mut Vec<Symbol<'a>>) {
        while let Some((outer, inner)) = self.wrapped(found) {
            let (name, callee) = (outer.full_name(), inner.full_name());
            let (dropped, loss) = match [outer, inner].map(|symbol| (self.is_bound)(&symbol)) {
                [true, true] => (
                    outer,
                    Some(format!(
                        "a call of `{name}` is seen only as the call of `{callee}` that it makes"
                    )),
                ),
                [true, false] if outer.is_superseded => (
                    inner,
                    Some(format!(
                        "`{name}` is probed, so a library that is loaded later and calls `{callee}` is not seen"
                    )),
                ),
                [_, false] if !outer.is_superseded => (inner, None),
                _ => (outer, None),
            };
            let cure = format!("name one version, as in `{}:{}`", self.file, dropped.full_name());
            self.warnings.extend(loss.map(|loss| Warning::new(loss, cure)));
            found.retain(|symbol| symbol.address() != dropped.address());
        }
    }

    /// One version, and another that it calls.
    fn wrapped(&self, found: &[Symbol<'a>]) -> Option<(Symbol<'a>, Symbol<'a>)> {
        let versions = || found.iter().copied().filter(|symbol| symbol.version.is_some());
        versions().find_map(|outer| {
            let mut others = versions().filter(|inner| inner.address() != outer.address());
            Some((outer, others.find(|inner| calls::reaches(self.image, &outer, inner.address()))?))
        })
    }

    /// GCC sends some calls to copies that it has specialised, which take other arguments.
    fn note_clones(&mut self, wanted: &str, defined: &[Symbol<'_>]) {
        let is_clone = |name: &&str| {
            let suffix = name.strip_prefix(wanted).unwrap_or_default();
            [".constprop.", ".isra."].iter().any(|kind| suffix.starts_with(kind))
                && !suffix.ends_with(".cold")
        };
        let clones: Vec<_> = defined.iter().map(|symbol| symbol.name).filter(is_clone).collect();
        if !clones.is_empty() {
            self.warnings.push(Warning::new(
                format!("calls of the copies that the compiler made of `{wanted}` are not seen"),
                format!("probe those too, though their arguments may differ: {}", listing(clones)),
            ));
        }
    }

    fn missing(
        &self,
        wanted: &str,
        imported: &[Symbol<'_>],
        defined: &[Symbol<'_>],
    ) -> AttachError {
        let (file, name) = (self.file, wanted.split('@').next().unwrap_or_default());
        let cause = format!("`{file}` has no function `{wanted}`");
        let versions = defined.iter().filter(|it| it.name == name && it.version.is_some());
        let versions: Vec<_> = versions.map(Symbol::full_name).collect();
        if !versions.is_empty() {
            return AttachError::new(cause, format!("name one of: {}", listing(versions)));
        }
        let cure = if imported.iter().any(|symbol| symbol.name == name) {
            "it takes that from a library: probe the library, as with `--binary libc`".into()
        } else if self.image.elf.syms.is_empty() {
            "the file is stripped: probe one that has symbols, or give an address such as `0x1139`"
                .into()
        } else {
            format!("`nm {file}` lists its symbols; an inlined function has none")
        };
        AttachError::new(cause, suggest(wanted, defined.iter().map(|symbol| symbol.name), &cure))
    }
}
