//! Tracing hooks. They cannot be run here, so they are only compiled and put to the verifier.

use super::Generator;
use super::scope::{Role, Variable};
use crate::syntax::{Def, Expr, Form, Helper, NAT, Name, Pattern, Ty, U8, U32, U64};
use sysr_frontend::core::NumberType;

/// Those that a kernel loads without looking for their target, with whether they see a result.
const HOOKS: [(&str, bool); 5] = [
    ("@raw_tracepoint(\"sys_enter\")", false),
    ("@kprobe(\"do_unlinkat\")", false),
    ("@kretprobe(\"do_unlinkat\")", true),
    ("@uprobe(\"./app:work\")", false),
    ("@uretprobe(\"./app:work\")", true),
];
const ARGUMENTS: [&str; 6] =
    ["Probe.arg0", "Probe.arg1", "Probe.arg2", "Probe.arg3", "Probe.arg4", "Probe.arg5"];
const FACTS: [(&str, Ty); 7] = [
    ("Time.now", U64),
    ("Cpu.id", U32),
    ("Task.pid", U32),
    ("Task.tid", U32),
    ("Task.uid", U32),
    ("Task.gid", U32),
    ("Task.comm", Ty::Text(16)),
];
const READS: [([&str; 2], Ty); 4] = [
    (["Kernel.u8", "User.u8"], U8),
    (["Kernel.u16", "User.u16"], Ty::Number(NumberType::U16)),
    (["Kernel.u32", "User.u32"], U32),
    (["Kernel.u64", "User.u64"], U64),
];

fn fact((name, ty): (&'static str, Ty)) -> Expr {
    Expr::call(Form::Builtin(name), [Expr::tuple(Vec::new())], ty)
}

impl Generator<'_> {
    pub(super) fn define_probe(&mut self) {
        self.note("tracing hook");
        let (attribute, sees_result) = self.random.pick(&HOOKS);
        let (out, depth, probe): (_, Name, _) = (self.declare_out(), "n".into(), self.fresh("c"));
        let mut seen = Vec::new();
        for _ in 0..self.random.within(1..=3) {
            let (function, ty) = match sees_result {
                true => (
                    self.random.pick(&["Probe.result", "Probe.result32"]),
                    Ty::Number(NumberType::Int),
                ),
                false => (self.random.pick(&ARGUMENTS), U64),
            };
            let value = Expr::call(Form::Builtin(function), [Expr::name(&probe, &Ty::Probe)], ty);
            seen.push((self.fresh("x"), value));
        }
        let bound: Vec<_> =
            seen.iter().map(|(name, value)| (name.clone(), value.ty.clone())).collect();
        self.scope.push(Variable::new(&depth, &NAT, Role::Depth));
        let result = self.using(&bound, |this| this.entry(&U64));
        self.scope.pop();
        seen.push((depth, fact(FACTS[2].clone()).cast(&NAT)));
        let store = Expr::new(Ty::UNIT, Form::Assign(out), [result]);
        let body = seen
            .into_iter()
            .rfold(store, |body, (name, value)| Expr::bind(Pattern::Bind(name), value, body));
        let (parameters, hook) = (vec![(probe, Ty::Probe)], Some(attribute.into()));
        self.module.defs.push(Def { name: "hook".into(), parameters, body, hook });
    }

    /// Something that only the running system knows.
    pub(super) fn observation(&mut self) -> Expr {
        self.spent += 15 * self.copies;
        let (function, read) = match self.random.index(10) {
            0..3 => return fact(self.random.pick(&FACTS)),
            3 => return Expr::call(Form::Helper(Helper::Task), [self.rarely_true()], U64),
            4 | 5 => (["Kernel.str", "User.str"], self.text_type()),
            _ => self.random.pick(&READS),
        };
        let function = Form::Builtin(self.random.pick(&function));
        Expr::call(function, [self.number_leaf(&U64)], Ty::Option(read.into()))
    }
}
