//! The sizes past which a program is refused. `docs/language.md` states them for users.

/// Bytes in one source file.
pub(crate) const FILE_BYTES: usize = 64 << 20;

/// Levels in the tree of one expression, pattern or type.
pub(crate) const NESTING: usize = 20_000;

/// Files in one chain of imports.
pub(crate) const IMPORT_DEPTH: usize = 200;

/// Parts in the inferred type of one polymorphic `let`.
pub(crate) const TYPE_PARTS: usize = 10_000;

/// Parts in all the types of one definition.
pub(crate) const DEFINITION_TYPE_PARTS: usize = 8_000_000;

/// Parts of types looked at while inferring one definition.
pub(crate) const DEFINITION_TYPE_STEPS: usize = 50_000_000;

/// Patterns looked at to decide whether one `match` misses a case.
pub(crate) const COVERAGE_STEPS: usize = 50_000_000;

/// Parts of one alternative that the same decision may look at.
pub(crate) const COVERAGE_DEPTH: usize = 5 * NESTING;

/// Errors reported in one run.
pub(crate) const ERRORS: usize = 20;
