//! The manual's page of built-in functions.

use super::{Builtin, Declaration, Numeric, members, modules};
use crate::core::HookKind;

const OPENING: &str = "\
# Built-in functions

These functions are part of the compiler and need no import. [The library](library.md) has those that are written in
sysr itself. This page is generated from the functions' declarations.

In a type, `Str _` and `Buf _` have any size. A result with the size `N` takes [the size that its context
gives](data.md#sizes), and is cut to fit. `Map 'k 'v` is a [map](language.md#maps) of any kind, with keys `'k` and values `'v`. The last column
names the hooks that may use a function, where not all can.
";

const NUMBERS: &str = "
## Numbers

These have no module's name before them. `'number` is any one number type, and `'word` any one word type.

| Function | Type | Meaning |
|---|---|---|
";

/// The text of `docs/builtins.md`.
pub fn builtin_reference() -> String {
    let mut page = OPENING.to_owned() + NUMBERS;
    for function in Numeric::ALL {
        let (name, operands) = (function.name(), function.parameters());
        let (ty, meaning) = (function.shown_type(), function.documentation());
        page += &format!("| `{name} {operands}` | `{ty}` | {meaning} |\n");
    }
    for module in modules() {
        page +=
            &format!("\n## {module}\n\n| Function | Type | Meaning | Hooks |\n|---|---|---|---|\n");
        page.extend(members(module).map(row));
    }
    page
}

fn row(declared: &Declaration) -> String {
    let Declaration { module, name, parameters, result, documentation, meaning } = declared;
    let operands: String = parameters.iter().map(|(name, _)| format!(" {name}")).collect();
    let types: String = parameters.iter().map(|(_, ty)| format!("{ty} -> ")).collect();
    let hooks = hooks(*meaning);
    format!("| `{module}.{name}{operands}` | `{types}{result}` | {documentation} | {hooks} |\n")
}

fn hooks(builtin: Builtin) -> String {
    let Builtin::Function(primitive) = builtin else { return String::new() };
    let touches_packet = primitive.effects().uses_packet();
    let candidates =
        HookKind::ALL.into_iter().filter(|hook| hook.takes_packet() || !touches_packet);
    let (allowed, refused): (Vec<_>, Vec<_>) =
        candidates.partition(|&hook| primitive.misuse_in(Some(hook)).is_none());
    if refused.is_empty() {
        return String::new();
    }
    if !touches_packet && refused.iter().all(|hook| hook.takes_packet()) {
        return "Tracing".to_owned();
    }
    let mut names: Vec<_> = allowed.iter().map(|hook| format!("`@{}`", hook.attribute())).collect();
    names.dedup();
    names.join(", ")
}
