//! Checks that a hook's function fits its attribute.

use super::{Checker, kernel, listed};
use crate::core::{ConstructorId, Def, DefId, Hook, HookKind, Type, TypeId};
use crate::spelling::suggesting;
use crate::syntax::ast::{self, Name};
use crate::{Diagnostic, Result, Span};
use sysr_kernel::Context;

impl Checker<'_> {
    pub(super) fn hook(
        &mut self,
        def: DefId,
        written: &ast::Hook,
        attribute: Span,
    ) -> Result<Hook> {
        let kind = written.kind;
        self.check_hook_type(def, kind, attribute)?;
        let on_fault =
            written.on_fault.as_ref().map(|name| self.verdict(kind, name)).transpose()?;
        let is_unstated = kind.context() == Context::Classifier && written.pass.is_none();
        if is_unstated && self.gets_warnings(self.module) {
            let warning = Diagnostic::new("this hook hides the packets that it passes from other filters")
                .label(attribute, "without `pass`, it is `pass = Accept`")
                .hint("add `pass = Next` to let the interface's other filters run, or `pass = Accept` if they should not");
            self.usage.noted.push(warning);
        }
        Ok(Hook { def, kind, target: written.target.clone(), on_fault, pass: written.pass })
    }

    fn check_hook_type(&mut self, def: DefId, kind: HookKind, attribute: Span) -> Result<()> {
        let Def { ty, span, .. } = self.program.defs[def];
        let unit = self.intern(Type::Tuple(Vec::new()));
        let (parameter, result, wanted, hint) = if kind.takes_packet() {
            let verdict = self.intern(Type::Data(self.prelude_type("Verdict"), Vec::new()));
            let hint = "write `def name (p : packet) : Verdict`, with the prelude's `Verdict`";
            (self.intern(Type::Packet), verdict, "have the type `packet -> Verdict`", hint)
        } else if kind.context() == Context::Record {
            let hint = "write `def name (e : Fields) : unit`, where the record names the fields of \
                the tracepoint that you need; for none, write `(e : unit)`";
            let record = self.tracepoint_record(ty, span)?;
            (record.unwrap_or(unit), unit, "take a record or `unit`, and return `unit`", hint)
        } else {
            let hint =
                "write `def name (c : Probe) : unit`; `Probe.arg0 c` is then the first argument";
            (self.intern(Type::Probe), unit, "have the type `Probe -> unit`", hint)
        };
        if ty == self.intern(Type::Function(parameter, result)) {
            return Ok(());
        }
        Err(Diagnostic::new(format!("a hook with `@{}` must {wanted}", kind.attribute()))
            .label(span, format!("this has the type `{}`", self.program.show_type(ty)))
            .label(attribute, "it is made a hook here")
            .hint(hint))
    }

    /// The parameter of this function type, if it is a record. Each field must be readable.
    fn tracepoint_record(&self, function: TypeId, span: Span) -> Result<Option<TypeId>> {
        let program = &self.program;
        let Type::Function(parameter, _) = program.types[function] else { return Ok(None) };
        let Type::Data(record, _) = program.types[parameter] else { return Ok(None) };
        let Some(names) = &program.data[record].field_names else { return Ok(None) };
        let mut fields = names.iter().zip(kernel::fields(program, record));
        let Some((name, &ty)) = fields.find(|&(_, &ty)| !self.is_readable(ty)) else {
            return Ok(Some(parameter));
        };
        let declared = self.constructor_spans[&program.data[record].constructors[0]];
        Err(Diagnostic::new(format!(
            "a tracepoint's field cannot be read as `{}`",
            program.show_type(ty)
        ))
        .label(declared, format!("`{name}` has that type"))
        .label(span, "this hook takes the record")
        .hint(kernel::readable_types("")))
    }

    fn verdict(&self, kind: HookKind, written: &Name) -> Result<ConstructorId> {
        let name = |id: ConstructorId| self.program.constructors[id].name.as_str();
        let all = self.program.data[self.prelude_type("Verdict")].constructors.iter().copied();
        let offered = all.filter(|&id| kind.verdict_code(name(id)).is_some());
        offered.clone().find(|&id| name(id) == written.text).ok_or_else(|| {
            let all = format!("the verdicts are {}", listed(offered.clone().map(name)));
            Diagnostic::new(format!(
                "`{}` is not a verdict of `@{}`",
                written.text,
                kind.attribute()
            ))
            .label(written.span, "a fault would return this")
            .hint(suggesting(&written.text, offered.map(name), &all))
        })
    }
}
