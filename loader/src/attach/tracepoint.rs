//! Finds a tracepoint's fields by name, in the format that tracefs publishes.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use sysr_kernel::metadata::{TraceField, Words};

use super::error::{AttachError, Result, cannot, listing, suggest};
use crate::object::{FieldFormat, names_text};

/// Where Aya looks too.
const MOUNTS: [&str; 2] = ["/sys/kernel/tracing", "/sys/kernel/debug/tracing"];

pub(super) struct Format {
    /// `category/name`
    tracepoint: String,
    fields: Vec<Field>,
}

#[derive(Debug)]
struct Field {
    name: String,
    /// Without the name, and without an array's length.
    c_type: String,
    is_array: bool,
    /// Of an array, unless the format gives it by a name.
    length: Option<u16>,
    offset: u16,
    size: u16,
    signed: bool,
}

impl Format {
    pub(super) fn read(category: &str, name: &str) -> Result<Self> {
        let (events, tracepoint) = (events_folder()?, format!("{category}/{name}"));
        let path = events.join(&tracepoint).join("format");
        match fs::read_to_string(&path) {
            Ok(text) => Ok(Self::parse(tracepoint, &text)),
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                let list = events.with_file_name("available_events");
                let known = fs::read_to_string(&list).unwrap_or_default().replace(':', "/");
                let otherwise = format!("`{}` lists those that it has", list.display());
                Err(AttachError::new(
                    format!("this kernel has no tracepoint `{tracepoint}`"),
                    suggest(&tracepoint, known.lines(), &otherwise),
                ))
            }
            Err(error) => Err(cannot(format!("read `{}`", path.display()))(error)),
        }
    }

    fn parse(tracepoint: String, text: &str) -> Self {
        // Before a program runs, the kernel writes a pointer over the common fields.
        let readable = |field: &Field| !field.name.starts_with("common_");
        let mut fields: Vec<_> = text.lines().filter_map(Field::parse).filter(readable).collect();
        if tracepoint.starts_with("syscalls/") {
            fields.iter_mut().for_each(Field::narrow_to_its_type);
        }
        Self { tracepoint, fields }
    }

    pub(super) fn locate_all(&self, declared: &[TraceField]) -> Result<Vec<FieldFormat>> {
        declared.iter().map(|field| self.locate(field)).collect()
    }

    fn locate(&self, declared: &TraceField) -> Result<FieldFormat> {
        let name = &declared.name;
        let Some(field) = self.fields.iter().find(|field| field.name == *name) else {
            let known =
                self.fields.iter().map(|field| format!("{} ({})", field.name, field.kind()));
            return Err(AttachError::new(
                format!("tracepoint `{}` has no field `{name}`", self.tracepoint),
                format!("its fields are: {}", listing(known)),
            ));
        };
        let (words, wanted) = match (declared.words, declared.is_text) {
            (Some(items), _) => (
                field.as_array(items),
                format!("{} or more items of {} bits", items.length, 8 * u64::from(items.size)),
            ),
            (None, true) => (field.words(true), "a string".into()),
            (None, false) => (field.words(false), "a number".into()),
        };
        let words = words.map_err(|cure| {
            let (tracepoint, kind) = (&self.tracepoint, field.kind());
            AttachError::new(
                format!("field `{name}` of tracepoint `{tracepoint}` is `{kind}`, not {wanted}"),
                cure,
            )
        })?;
        Ok(FieldFormat(words))
    }

    /// How wide a number is.
    pub(super) fn bits(&self, name: &str) -> Option<u32> {
        self.fields.iter().find(|field| field.name == name).map(|field| 8 * u32::from(field.size))
    }
}

impl Field {
    /// From a line such as `field:char comm[16]; offset:8; size:16; signed:0;`.
    fn parse(line: &str) -> Option<Self> {
        let part = |label| line.split(';').find_map(|part| part.trim().strip_prefix(label));
        let declaration = part("field:")?;
        let sized = declaration.rsplit_once('[').filter(|_| declaration.ends_with(']'));
        let declaration = sized.map_or(declaration, |(before, _length)| before);
        let (c_type, name) = declaration.split_at(declaration.rfind([' ', '*'])? + 1);
        Some(Self {
            name: name.into(),
            c_type: c_type.trim().into(),
            is_array: sized.is_some(),
            length: sized.and_then(|(_, length)| length.trim_end_matches(']').parse().ok()),
            offset: part("offset:")?.parse().ok()?,
            size: part("size:")?.parse().ok()?,
            signed: part("signed:")? == "1",
        })
    }

    /// A system call's arguments are all published as unsigned registers, whose upper bits may
    /// hold anything.
    fn narrow_to_its_type(&mut self) {
        (self.size, self.signed) = match self.c_type.trim_start_matches("const ") {
            "int" | "s32" | "__s32" | "pid_t" | "clockid_t" | "timer_t" | "mqd_t" | "key_t"
            | "key_serial_t" | "rwf_t" => (4, true),
            "unsigned" | "unsigned int" | "uint" | "u32" | "__u32" | "uint32_t" | "uid_t"
            | "gid_t" | "qid_t" => (4, false),
            "umode_t" => (2, false),
            name if name.starts_with("enum ") && !name.ends_with('*') => (4, false),
            "long" | "off_t" | "loff_t" => (self.size, true),
            _ => return,
        };
    }

    fn kind(&self) -> String {
        format!("{}{}", self.c_type, if self.is_array { "[]" } else { "" })
    }

    /// An error is a cure.
    fn words(&self, as_text: bool) -> std::result::Result<[u16; 4], String> {
        let placed_by =
            ["__data_loc", "__rel_loc"].iter().position(|how| self.c_type.starts_with(how));
        let is_number = placed_by.is_none() && matches!(self.size, 1 | 2 | 4 | 8);
        let holds_bytes = ["char", "u8"].iter().any(|byte| self.c_type.contains(byte));
        let is_bytes = holds_bytes && (placed_by.is_some() || self.is_array && self.size > 0);
        let is_char = !["signed", "u8"].iter().any(|byte| self.c_type.contains(byte));
        let is_text = is_bytes && (is_char || names_text(&self.name));
        match (as_text, placed_by) {
            (true, Some(how)) if is_text => Ok([self.offset, 32, 0, how as u16 + 1]),
            (true, None) if is_text => Ok([self.offset, self.size, 0, 0]),
            (false, _) if is_number => {
                Ok(FieldFormat::number(self.offset, self.size, self.signed && !self.is_array).0)
            }
            _ if self.c_type.ends_with('*') && !self.is_array => {
                Err("declare it as a `u64`, and read the text with `User.str` or `Kernel.str`"
                    .into())
            }
            _ if is_number => Err("declare it as a number".into()),
            _ if is_text => Err("declare it as a `Str`".into()),
            _ if is_bytes => Err(format!(
                "its bytes may hold zeros, at which a `Str` ends; {}",
                self.array_cure()
            )),
            _ => Err(self.array_cure()),
        }
    }

    fn as_array(&self, wanted: Words) -> std::result::Result<[u16; 4], String> {
        match self.item_size().map(u32::from) == Some(wanted.size)
            && wanted.bytes() <= self.size.into()
        {
            true => Ok([self.offset, 0, 0, 0]),
            false if self.is_array => Err(self.array_cure()),
            false => Err("only an array of a fixed length is a `Vec`".into()),
        }
    }

    /// For an array that lies in the record itself.
    fn item_size(&self) -> Option<u16> {
        let holds_bytes = ["char", "u8"].iter().any(|byte| self.c_type.ends_with(byte));
        let size =
            self.length.map_or(holds_bytes.then_some(1), |length| self.size.checked_div(length));
        size.filter(|size| self.is_array && self.size > 0 && matches!(size, 1 | 2 | 4 | 8))
    }

    fn array_cure(&self) -> String {
        match self.item_size() {
            Some(size) => format!("declare it as `Vec {} u{}`", self.size / size, 8 * size),
            None => {
                "use a raw tracepoint, and read it from the arguments with `Kernel.bytes`".into()
            }
        }
    }
}

pub(super) fn events_folder() -> Result<PathBuf> {
    for mount in MOUNTS {
        let events = Path::new(mount).join("events");
        match fs::metadata(&events) {
            Ok(_) => return Ok(events),
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                return Err(cannot(format!("read `{mount}`"))(error));
            }
            Err(_) => {}
        }
    }
    Err(AttachError::new(
        "a tracepoint needs tracefs, which is not mounted",
        format!("mount it: `mount -t tracefs tracefs {}`", MOUNTS[0]),
    ))
}

#[cfg(test)]
mod tests {
    use super::{Format, TraceField, Words};

    const FORMAT: &str = "name: sample\nID: 7\nformat:
\tfield:int common_pid;\toffset:4;\tsize:4;\tsigned:1;

\tfield:char comm[TASK_COMM_LEN];\toffset:8;\tsize:16;\tsigned:1;
\tfield:__data_loc char[] path;\toffset:24;\tsize:4;\tsigned:0;
\tfield:__rel_loc char[] note;\toffset:28;\tsize:4;\tsigned:0;
\tfield:int dfd;\toffset:32;\tsize:8;\tsigned:0;
\tfield:const char * name;\toffset:40;\tsize:8;\tsigned:0;
\tfield:short delta;\toffset:48;\tsize:2;\tsigned:1;
\tfield:__u8 saddr[sizeof(struct in_addr)];\toffset:50;\tsize:4;\tsigned:0;
\tfield:unsigned long args[6];\toffset:56;\tsize:48;\tsigned:0;
\tfield:__u8 saddr_v6[16];\toffset:104;\tsize:16;\tsigned:0;
\tfield:__data_loc u8[] buf;\toffset:120;\tsize:4;\tsigned:0;
\tfield:u8 fw_name[12];\toffset:124;\tsize:12;\tsigned:0;
";

    fn locate(tracepoint: &str, name: &str, as_text: bool) -> Result<Vec<u16>, String> {
        locate_as(tracepoint, name, as_text, None)
    }

    fn locate_as(
        tracepoint: &str,
        name: &str,
        is_text: bool,
        words: Option<Words>,
    ) -> Result<Vec<u16>, String> {
        let field = TraceField {
            name: name.into(),
            is_text,
            narrow_bits: None,
            words,
            symbol: String::new(),
        };
        let located = Format::parse(tracepoint.into(), FORMAT).locate(&field);
        located.map(|located| located.0.into()).map_err(|error| error.cure.unwrap())
    }

    #[test]
    fn each_kind_of_field_is_located() {
        assert_eq!(locate("a/b", "comm", true).unwrap(), [8, 16, 0, 0]);
        assert_eq!(locate("a/b", "path", true).unwrap(), [24, 32, 0, 1]);
        assert_eq!(locate("a/b", "note", true).unwrap(), [28, 32, 0, 2]);
        assert_eq!(locate("a/b", "name", false).unwrap(), [40, 0, 0, 3]);
        assert_eq!(locate("a/b", "delta", false).unwrap(), [48, 48, 1, 3]);
        assert_eq!(locate("a/b", "saddr", false).unwrap(), [50, 32, 0, 0]);
        assert_eq!(locate("a/b", "fw_name", true).unwrap(), [124, 12, 0, 0]);
    }

    #[test]
    fn an_array_has_items_of_one_size_and_at_least_as_many_as_are_declared() {
        let array =
            |name, length, size| locate_as("a/b", name, false, Some(Words { length, size }));
        assert_eq!(array("args", 6, 8).unwrap(), [56, 0, 0, 0]);
        assert_eq!(array("args", 2, 8).unwrap(), [56, 0, 0, 0]);
        assert_eq!(array("saddr", 4, 1).unwrap(), [50, 0, 0, 0]);
        assert_eq!(array("args", 7, 8).unwrap_err(), "declare it as `Vec 6 u64`");
        assert_eq!(array("saddr_v6", 4, 4).unwrap_err(), "declare it as `Vec 16 u8`");
        assert!(array("buf", 4, 1).unwrap_err().contains("fixed length"));
    }

    #[test]
    fn a_system_calls_int_is_signed() {
        assert_eq!(locate("syscalls/b", "dfd", false).unwrap(), [32, 32, 1, 3]);
    }

    #[test]
    fn a_field_that_cannot_be_read_so_is_refused() {
        for (name, as_text, cure) in [
            ("name", true, "User.str"),
            ("delta", true, "as a number"),
            ("path", false, "as a `Str`"),
            ("args", false, "as `Vec 6 u64`"),
            ("saddr", true, "as a number"),
            ("saddr_v6", true, "may hold zeros"),
            ("saddr_v6", false, "may hold zeros"),
            ("buf", true, "may hold zeros"),
            ("common_pid", false, "its fields are: comm (char[]), path"),
        ] {
            assert!(locate("a/b", name, as_text).unwrap_err().contains(cure), "{name}");
        }
    }
}
