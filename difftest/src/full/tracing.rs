//! Tracing hooks, on targets that the fuzzer's child can fire.

use super::Generator;
use super::scope::{Role, Variable};
use crate::probes::NODE_NAME_BYTES;
use crate::syntax::{
    Constructor, Data, Def, Expr, Form, Helper, KernelNames, NAT, Name, Pattern, Ty, U8, U32, U64,
};
use std::rc::Rc;
use std::sync::LazyLock;
use sysr_frontend::core::{COMMAND_SIZE, HookKind, NumberType};
use sysr_kernel::{Callers, Part, Query, Variation};
use sysr_loader::attach::firing::{MAPPING, RAW_RENAME, RENAME, SPLICE};

/// Each with its weight. Many kernels lack kprobes and trampolines.
const HOOKS: [(u64, (HookKind, &str)); 10] = [
    (16, (HookKind::RawTracepoint, "sys_enter")),
    (4, (HookKind::RawTracepoint, RAW_RENAME)),
    (18, (HookKind::Tracepoint, SPLICE)),
    (8, (HookKind::Tracepoint, RENAME)),
    (26, (HookKind::Uprobe, "./app:work")),
    (12, (HookKind::Uretprobe, "./app:work")),
    (7, (HookKind::Kprobe, MAPPING)),
    (2, (HookKind::Kretprobe, MAPPING)),
    (4, (HookKind::Fentry, MAPPING)),
    (3, (HookKind::Fexit, MAPPING)),
];
const ARGUMENTS: [&str; 6] =
    ["Probe.arg0", "Probe.arg1", "Probe.arg2", "Probe.arg3", "Probe.arg4", "Probe.arg5"];
const READS: [([&str; 2], Ty); 4] = [
    (["Kernel.u8", "User.u8"], U8),
    (["Kernel.u16", "User.u16"], Ty::Number(NumberType::U16)),
    (["Kernel.u32", "User.u32"], U32),
    (["Kernel.u64", "User.u64"], U64),
];
const INT: Ty = Ty::Number(NumberType::Int);

/// What a field is in the kernel.
#[derive(Clone, Copy)]
enum Field {
    Number(&'static str),
    Address(&'static str),
    Text(&'static str),
    Bytes(&'static str),
}
use Field::{Address, Bytes, Number, Text};

const SPLICE_FIELDS: [Field; 6] = [
    Address("off_in"),
    Address("off_out"),
    Number("fd_in"),
    Number("fd_out"),
    Number("len"),
    Number("flags"),
];
const RENAME_FIELDS: [Field; 2] = [Text("oldcomm"), Text("newcomm")];
/// Among them are a negative number and two bit fields.
const TASK_FIELDS: [Field; 7] = [
    Text("comm"),
    Number("pid"),
    Number("tgid"),
    Number("static_prio"),
    Number("exit_signal"),
    Number("sched_reset_on_fork"),
    Number("in_execve"),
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

fn read(function: &'static str, address: Expr, ty: Ty) -> Expr {
    Expr::call(Form::Builtin(function), [address], Ty::Option(ty.into()))
}

fn file_name() -> Expr {
    Expr::call(Form::Helper(Helper::FileName), [Expr::tuple(Vec::new())], U64)
}

impl Generator<'_> {
    pub(super) fn define_probe(&mut self) {
        self.note("tracing hook");
        let (kind, target) = self.random.weighted(&HOOKS);
        let (out, depth, probe): (_, Name, _) = (self.declare_out(), "n".into(), self.fresh("c"));
        let context = match target {
            SPLICE => self.record(None, &SPLICE_FIELDS),
            RENAME => self.record(None, &RENAME_FIELDS),
            _ => Ty::Probe,
        };
        let mut seen = Vec::new();
        for _ in 0..self.random.within(1..=3) {
            let value = self.seen_by((kind, target), Expr::name(&probe, &context));
            seen.push((self.fresh("x"), value));
        }
        let bound: Vec<_> =
            seen.iter().map(|(name, value)| (name.clone(), value.ty.clone())).collect();
        let is_word = |(_, ty): &&(Name, Ty)| [U64, INT].contains(ty);
        let words = bound.iter().filter(is_word).map(|(name, ty)| Expr::name(name, ty).cast(&U64));
        self.addresses = words.collect();
        self.scope.push(Variable::new(&depth, &NAT, Role::Depth));
        let result = self.using(&bound, |this| this.entry(&U64));
        self.scope.pop();
        self.addresses.clear();
        seen.push((depth, ask(Query::Uid).cast(&NAT)));
        let store = Expr::new(Ty::UNIT, Form::Assign(out), [result]);
        let body = seen
            .into_iter()
            .rfold(store, |body, (name, value)| Expr::bind(Pattern::Bind(name), value, body));
        let hook = Some(format!("@{}(\"{target}\")", kind.attribute()).into());
        let parameters = vec![(probe, context)];
        self.module.defs.push(Def { name: "hook".into(), parameters, body, hook });
    }

    /// Something that a hook gets from its context.
    fn seen_by(&mut self, (kind, target): (HookKind, &str), context: Expr) -> Expr {
        if let Some(record) = context.ty.constructors().first() {
            let index = self.random.index(record.fields.len());
            return Expr::new(record.fields[index].clone(), Form::Field(index), [context]);
        }
        let call = |function, ty| Expr::call(Form::Builtin(function), [context], ty);
        let sees = kind.facts().sees;
        if target == RAW_RENAME {
            read("Kernel.str", call("Probe.arg1", U64), self.text_type())
        } else if sees.result && (!sees.arguments || self.random.percent(30)) {
            call(self.random.pick(&["Probe.result", "Probe.result", "Probe.result32"]), INT)
        } else {
            call(self.random.pick(&ARGUMENTS), U64)
        }
    }

    /// A record of some of the fields, at types that may be too narrow for them.
    fn record(&mut self, structure: Option<&'static str>, offered: &[Field]) -> Ty {
        let mut chosen = offered.to_vec();
        self.random.shuffle(&mut chosen);
        chosen.truncate(self.random.within(1..=3) as usize);
        let typed = chosen.into_iter().map(|field| match field {
            Text(name) => (name, self.text_type()),
            Number(name) if self.random.percent(10) => (name, Ty::Bool),
            Number(name) => (name, Ty::Number(self.random.pick(&NumberType::ALL))),
            Bytes(name) => (name, Ty::Vector(NODE_NAME_BYTES as u32, U8.into())),
            Address(name) => (name, U64),
        });
        let (fields, types) = typed.unzip();
        let name = self.fresh("K");
        let constructors = vec![Constructor { name: name.clone(), fields: types }];
        let kernel_names = Some(KernelNames { structure, fields });
        Ty::Data(Rc::new(Data { name, constructors, is_record: true, kernel_names }))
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
        let (functions, ty) = match self.random.index(20) {
            0 => return without_operand("Task.comm", Ty::Text(COMMAND_SIZE)),
            1..4 => {
                // Nobody can know what the kernel says to one that is not steady.
                let weight =
                    |it: Query| if it.facts().variation == Variation::Steady { 8 } else { 1 };
                return ask(self.random.weighted(&Query::ALL.map(|query| (weight(query), query))));
            }
            4..7 if self.copies == 1 => return self.kernel_structure(),
            7..13 if self.theme.bulk => return self.traced_bytes(),
            4..14 => (["Kernel.str", "User.str"], self.text_type()),
            _ => self.random.pick(&READS),
        };
        let ([kernel, user], address) = (functions, self.address());
        match self.random.index(10) {
            0 => read(kernel, address, ty),
            1 if self.copies == 1 => read(kernel, file_name(), ty),
            _ => read(user, address, ty),
        }
    }

    fn traced_bytes(&mut self) -> Expr {
        let (ty, is_kernel) = (self.buf_type(), self.copies == 1 && self.random.percent(15));
        let (function, address) = match is_kernel {
            true => ("Kernel.bytes", file_name()),
            false => ("User.bytes", self.address()),
        };
        Expr::call(Form::Builtin(function), [address, self.count_for(&ty)], Ty::Option(ty.into()))
    }

    /// Mostly one that the hook was given.
    fn address(&mut self) -> Expr {
        match self.random.try_pick(&self.addresses).filter(|_| self.random.percent(90)) {
            Some(address) if self.random.percent(15) => address.by("+", self.random.between(1, 8)),
            Some(address) => address,
            None => self.number_leaf(&U64),
        }
    }

    /// A read of one of the structures in `probes/scenery.rs`.
    fn kernel_structure(&mut self) -> Expr {
        self.spent += 40;
        let (record, address) = match self.random.index(4) {
            0 => (self.record(Some("linux_dirent64"), &[Text("d_name")]), file_name().by("-", 19)),
            1 => (
                self.record(Some("new_utsname"), &[Text("sysname"), Bytes("nodename")]),
                file_name(),
            ),
            _ => {
                let of_leader = Expr::new(Ty::Bool, Form::Bool(self.random.percent(30)), []);
                let task = Expr::call(Form::Helper(Helper::Task), [of_leader], U64);
                (self.record(Some("task_struct"), &TASK_FIELDS), task)
            }
        };
        Expr::call(Form::READ_RECORD, [address], Ty::Option(record.into()))
    }
}
