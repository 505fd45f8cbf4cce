//! Writes an image as an ELF object with BTF.

mod image;

pub(crate) use image::*;
