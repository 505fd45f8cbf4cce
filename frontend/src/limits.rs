//! The sizes past which a program is refused. `docs/limits.md` states them for users.

/// Bytes in one source file.
pub(crate) const FILE_BYTES: usize = 64 << 20;

/// Bytes in all the files of a program.
pub(crate) const PROGRAM_BYTES: usize = 2 * FILE_BYTES;

/// Tokens in all the files of a program, which is what its syntax trees take memory for.
pub(crate) const TOKENS: usize = 8_000_000;

/// Tokens and comments in a file to format. Each takes some hundreds of bytes to lay out.
pub(crate) const FORMATTED_PIECES: usize = 2_000_000;

/// Expressions and patterns in the core. A record's update or pattern has one for every field.
pub(crate) const CORE_PARTS: usize = 10_000_000;

/// Levels in one expression of the core, where each `let`, `;` and item of a list is one, and in
/// one inferred type. Later passes recurse over both.
pub(crate) const CORE_DEPTH: usize = 500_000;

/// Levels in the tree of one expression, pattern or type.
pub(crate) const NESTING: usize = 20_000;

/// Files that a program imports.
pub(crate) const FILES: usize = 100_000;

/// Files in one chain of imports.
pub(crate) const IMPORT_DEPTH: usize = 200;

/// Parts in the inferred type of one polymorphic `let`.
pub(crate) const TYPE_PARTS: usize = 10_000;

/// Parts in all the types of one definition.
pub(crate) const DEFINITION_TYPE_PARTS: usize = 8_000_000;

/// Parts of types looked at while inferring one definition.
pub(crate) const DEFINITION_TYPE_STEPS: usize = 50_000_000;

/// Parts in all the distinct types of a program.
pub(crate) const PROGRAM_TYPE_PARTS: usize = 10_000_000;

/// Parts in the types of all globals and maps, with every declared type written out.
pub(crate) const STORED_TYPE_PARTS: usize = 4_000_000;

/// Steps of inference and coverage in a whole program.
pub(crate) const PROGRAM_STEPS: usize = 200_000_000;

/// Patterns looked at to decide whether one `match` misses a case.
pub(crate) const COVERAGE_STEPS: usize = 50_000_000;

/// Parts of one alternative that the same decision may look at.
pub(crate) const COVERAGE_DEPTH: usize = 5 * NESTING;

/// Tokens parsed in all the attempts to repair one declaration with a syntax error.
pub(crate) const REPAIR_STEPS: usize = 500_000;

/// Errors reported in one run.
pub(crate) const ERRORS: usize = 20;

/// Warnings shown in one run.
pub(crate) const WARNINGS: usize = 20;
