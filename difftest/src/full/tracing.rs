//! Tracing hooks. They cannot be run here, so they are only compiled and put to the verifier.

use super::Generator;
use super::scope::{Role, Variable};
use crate::syntax::{Def, Expr, Form, Helper, NAT, Name, Pattern, Ty, U8, U32, U64};
use std::sync::LazyLock;
use sysr_frontend::core::{COMMAND_SIZE, NumberType};
use sysr_kernel::{Callers, Part, Query};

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
const READS: [([&str; 2], Ty); 4] = [
    (["Kernel.u8", "User.u8"], U8),
    (["Kernel.u16", "User.u16"], Ty::Number(NumberType::U16)),
    (["Kernel.u32", "User.u32"], U32),
    (["Kernel.u64", "User.u64"], U64),
];

/// The name of each query, as a program writes it.
static QUERIES: LazyLock<[String; Query::ALL.len()]> = LazyLock::new(|| {
    Query::ALL.map(|query| query.facts().function).map(|(module, name)| format!("{module}.{name}"))
});

fn without_operand(name: &'static str, ty: Ty) -> Expr {
    Expr::call(Form::Builtin(name), [Expr::tuple(Vec::new())], ty)
}

fn ask(query: Query) -> Expr {
    let ty = if query.facts().part == Part::Whole { U64 } else { U32 };
    without_operand(&QUERIES[query as usize], ty)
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
        seen.push((depth, ask(Query::Pid).cast(&NAT)));
        let store = Expr::new(Ty::UNIT, Form::Assign(out), [result]);
        let body = seen
            .into_iter()
            .rfold(store, |body, (name, value)| Expr::bind(Pattern::Bind(name), value, body));
        let (parameters, hook) = (vec![(probe, Ty::Probe)], Some(attribute.into()));
        self.module.defs.push(Def { name: "hook".into(), parameters, body, hook });
    }

    /// One of the queries that any entry point may make.
    pub(super) fn query(&mut self) -> Expr {
        let mut open = Vec::from(Query::ALL);
        open.retain(|query| query.facts().helper.facts().callers == Callers::All);
        ask(self.random.pick(&open))
    }

    /// Something that only the running system knows.
    pub(super) fn observation(&mut self) -> Expr {
        self.spent += 15 * self.copies;
        let (function, read) = match self.random.index(10) {
            0 if self.random.percent(40) => {
                return without_operand("Task.comm", Ty::Text(COMMAND_SIZE));
            }
            0..3 => return ask(self.random.pick(&Query::ALL)),
            3 => return Expr::call(Form::Helper(Helper::Task), [self.rarely_true()], U64),
            4 | 5 => (["Kernel.str", "User.str"], self.text_type()),
            _ => self.random.pick(&READS),
        };
        let function = Form::Builtin(self.random.pick(&function));
        Expr::call(function, [self.number_leaf(&U64)], Ty::Option(read.into()))
    }
}
