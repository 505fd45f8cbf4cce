//! The encoding of BTF, the kernel's type format. Equal types and equal strings are written once.

use rustc_hash::FxHashMap;
use sysr_kernel::btf::{Encoding, GLOBAL_LINKAGE, HEADER_SIZE, PREAMBLE, kind};

const MOST_MEMBERS: usize = 0xffff;
/// The kernel's limit, in bytes.
const LARGEST_BTF: usize = 16 << 20;

#[derive(Clone, Copy)]
pub(super) struct TypeId(pub(super) u32);

impl TypeId {
    pub(super) const VOID: Self = Self(0);
}

pub(super) struct Member<'a> {
    pub(super) name: &'a str,
    pub(super) ty: TypeId,
    /// In bytes.
    pub(super) offset: u32,
}

#[derive(Default)]
pub(super) struct Btf {
    types: Vec<u32>,
    type_ids: FxHashMap<Vec<u32>, TypeId>,
    /// Without the empty string that the table starts with.
    strings: Vec<u8>,
    string_offsets: FxHashMap<String, u32>,
    has_too_many_members: bool,
}

impl Btf {
    pub(super) fn string(&mut self, text: &str) -> u32 {
        if text.is_empty() {
            return 0;
        }
        if let Some(&offset) = self.string_offsets.get(text) {
            return offset;
        }
        let offset = 1 + self.strings.len() as u32;
        // A comment in the source may hold a NUL.
        self.strings.extend(text.bytes().map(|byte| if byte == 0 { b' ' } else { byte }));
        self.strings.push(0);
        self.string_offsets.insert(text.into(), offset);
        offset
    }

    fn add(
        &mut self,
        kind: u32,
        name: &str,
        count: usize,
        size_or_type: u32,
        rest: &[u32],
    ) -> TypeId {
        self.has_too_many_members |= count > MOST_MEMBERS;
        let head = [self.string(name), kind << 24 | count as u32, size_or_type];
        let fresh = TypeId(1 + self.type_ids.len() as u32);
        *self.type_ids.entry([&head, rest].concat()).or_insert_with_key(|words| {
            self.types.extend(words);
            fresh
        })
    }

    pub(super) fn int(&mut self, name: &str, size: u32, encoding: Encoding) -> TypeId {
        self.add(kind::INT, name, 0, size, &[encoding as u32 | (size * 8)])
    }

    pub(super) fn pointer(&mut self, to: TypeId) -> TypeId {
        self.add(kind::POINTER, "", 0, to.0, &[])
    }

    pub(super) fn const_volatile(&mut self, ty: TypeId) -> TypeId {
        let volatile = self.add(kind::VOLATILE, "", 0, ty.0, &[]);
        self.add(kind::CONST, "", 0, volatile.0, &[])
    }

    pub(super) fn array(&mut self, element: TypeId, length: u32) -> TypeId {
        let index = self.int("unsigned int", 4, Encoding::Unsigned);
        self.add(kind::ARRAY, "", 0, 0, &[element.0, index.0, length])
    }

    /// The members must ascend by offset.
    pub(super) fn structure(&mut self, name: &str, size: u32, members: &[Member<'_>]) -> TypeId {
        let encode =
            |member: &Member<'_>| [self.string(member.name), member.ty.0, member.offset * 8];
        let encoded: Vec<_> = members.iter().flat_map(encode).collect();
        self.add(kind::STRUCT, name, members.len(), size, &encoded)
    }

    /// Four bytes, numbered from zero.
    pub(super) fn enumeration(&mut self, names: &[String]) -> TypeId {
        let encode = |(name, value): (&String, u32)| [self.string(name), value];
        let encoded: Vec<_> = names.iter().zip(0..).flat_map(encode).collect();
        self.add(kind::ENUM, "", names.len(), 4, &encoded)
    }

    /// The verifier checks a global function once, by its signature alone.
    pub(super) fn global_function(
        &mut self,
        name: &str,
        parameters: &[TypeId],
        result: TypeId,
    ) -> TypeId {
        let encode = |(ty, register): (&TypeId, u32)| [self.string(&format!("r{register}")), ty.0];
        let encoded: Vec<_> = parameters.iter().zip(1..).flat_map(encode).collect();
        let prototype = self.add(kind::PROTOTYPE, "", parameters.len(), result.0, &encoded);
        self.add(kind::FUNCTION, name, GLOBAL_LINKAGE as usize, prototype.0, &[])
    }

    /// Each variable comes with its size, and they must ascend by offset.
    pub(super) fn section(&mut self, name: &str, size: u32, variables: &[(Member<'_>, u32)]) {
        let encode = |(Member { name, ty, offset }, size): &(Member<'_>, u32)| {
            [self.add(kind::VARIABLE, name, 0, ty.0, &[GLOBAL_LINKAGE]).0, *offset, *size]
        };
        let encoded: Vec<_> = variables.iter().flat_map(encode).collect();
        self.add(kind::SECTION, name, variables.len(), size, &encoded);
    }

    pub(super) fn finish(self) -> Result<Vec<u8>, String> {
        if self.has_too_many_members {
            return Err(format!("BTF holds at most {MOST_MEMBERS} globals, or parts of one type"));
        }
        let (types_size, strings_size) =
            (4 * self.types.len() as u32, 1 + self.strings.len() as u32);
        let header = [PREAMBLE, HEADER_SIZE, 0, types_size, types_size, strings_size];
        let bytes = [to_bytes(&header), to_bytes(&self.types), vec![0], self.strings].concat();
        if bytes.len() > LARGEST_BTF {
            return Err(format!(
                "the program's types and source lines pass {LARGEST_BTF} bytes of BTF"
            ));
        }
        Ok(bytes)
    }
}

pub(super) fn to_bytes(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}
