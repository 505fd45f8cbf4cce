//! What a pin says of itself. A bpffs holds no plain files, so this lies in an array map.

use std::path::Path;

use aya::maps::{Array, Map, MapData};
use serde::{Deserialize, Serialize};

use super::Attachment;
use super::error::{AttachError, Result, cannot};
use super::tc::FilterId;

/// The newest format that this release reads. It reads every earlier one too.
const FORMAT: u64 = 1;
const PIECE_BYTES: usize = 4096;
type Pieces = Array<MapData, [u8; PIECE_BYTES]>;

#[derive(Serialize, Deserialize)]
pub(super) struct Manifest {
    format: u64,
    object_bytes: usize,
    pub(super) attachments: Vec<PinnedAttachment>,
    /// It follows the JSON's line.
    #[serde(skip)]
    pub(super) object: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct PinnedAttachment {
    #[serde(flatten)]
    pub(super) attachment: Attachment,
    /// Set for a netlink filter, which has no link.
    pub(super) filter: Option<FilterId>,
}

impl Manifest {
    pub(super) fn new(object: &[u8], attachments: Vec<PinnedAttachment>) -> Self {
        Self { format: FORMAT, object_bytes: object.len(), attachments, object: object.into() }
    }

    pub(super) fn write(&self, path: &Path) -> Result<()> {
        let action = || format!("write `{}`", path.display());
        let mut bytes = serde_json::to_vec(self).map_err(cannot(action()))?;
        bytes.push(b'\n');
        bytes.extend(&self.object);
        bytes.resize(bytes.len().next_multiple_of(PIECE_BYTES), 0);
        let (pieces, _) = bytes.as_chunks::<PIECE_BYTES>();
        let mut map = Pieces::create(pieces.len() as u32, 0).map_err(cannot(action()))?;
        for (index, piece) in (0..).zip(pieces) {
            map.set(index, piece, 0).map_err(cannot(action()))?;
        }
        map.pin(path).map_err(cannot(action()))
    }

    pub(super) fn read(path: &Path) -> Result<Self> {
        let action = || format!("read `{}`", path.display());
        let map = MapData::from_pin(path).and_then(Map::from_map_data).and_then(Pieces::try_from);
        let pieces = map.and_then(|map| map.iter().collect::<std::result::Result<Vec<_>, _>>());
        Self::parse(pieces.map_err(cannot(action()))?.as_flattened())
            .map_err(|reason| AttachError::plain(format!("cannot {}: {reason}", action())))
    }

    fn parse(bytes: &[u8]) -> std::result::Result<Self, String> {
        let corrupt = || "it is corrupt".to_owned();
        let end = bytes.iter().position(|&byte| byte == b'\n').ok_or_else(corrupt)?;
        let json: serde_json::Value =
            serde_json::from_slice(&bytes[..end]).map_err(|_| corrupt())?;
        // A newer format need have nothing but this field in common with ours.
        if let Some(format) = json["format"].as_u64().filter(|&format| format > FORMAT) {
            return Err(format!(
                "it has format {format}, and this release reads formats up to {FORMAT}: upgrade sysr"
            ));
        }
        let manifest = Self::deserialize(json).map_err(|_| corrupt())?;
        let object = bytes[end + 1..].get(..manifest.object_bytes).ok_or_else(corrupt)?;
        Ok(Self { object: object.into(), ..manifest })
    }
}

#[cfg(test)]
mod tests {
    use super::Manifest;

    #[test]
    fn the_first_format_is_read() {
        let bytes = br#"{"format":1,"object_bytes":2,"attachments":[{"name":"f","hook":"tc_egress","target":"lo","filter":{"namespace":9,"interface":1,"direction":"egress","priority":5,"handle":7}}]}"#;
        let manifest = Manifest::parse(&[bytes, &b"\nab\0\0"[..]].concat()).unwrap();
        assert_eq!(manifest.object, b"ab");
        assert_eq!(manifest.attachments[0].attachment.to_string(), "f: tc_egress on lo");
        assert!(manifest.attachments[0].filter.is_some());
    }

    #[test]
    fn a_newer_or_damaged_manifest_is_refused() {
        let refusal = |bytes| Manifest::parse(bytes).err().unwrap();
        assert!(refusal(b"{\"format\":2}\n").ends_with("upgrade sysr"));
        let cut = b"{\"format\":1,\"object_bytes\":9,\"attachments\":[]}\nab";
        for bytes in [&b""[..], b"\n", b"[]\n", b"{\"format\":1}\n", cut] {
            assert_eq!(refusal(bytes), "it is corrupt");
        }
    }
}
