//! A module as `.sr` text, with the types and helpers that it mentions.

use super::{Data, Def, Expr, Form, Helper, MapType, Module, NAT, Pattern, Ty};
use std::collections::BTreeSet;
use std::fmt::{Display, Write};
use std::rc::Rc;
use sysr_frontend::core::{GlobalKind, MapKind};
use sysr_frontend::print::quote;

/// A line ends at the first clause that starts past the one column, or operand past the other.
const CLAUSE_COLUMN: usize = 64;
const OPERAND_COLUMN: usize = 88;

/// What may stand in a place without parentheses, from the least to the most.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Room {
    Atom,
    Application,
    Operator,
    Anything,
}

/// Whether the place of an expression decides its type.
#[derive(Clone, Copy, PartialEq)]
enum Context {
    Typed,
    Open,
}
use Context::{Open, Typed};

struct Printer<'a> {
    module: &'a Module,
    text: String,
    line_start: usize,
    data: Vec<Rc<Data>>,
    helpers: BTreeSet<Helper>,
}

impl Module {
    pub(crate) fn source(&self) -> String {
        let (text, line_start, data, helpers) = Default::default();
        let mut printer = Printer { module: self, text, line_start, data, helpers };
        for global in &self.globals {
            let keyword = if global.kind == GlobalKind::Var { "var" } else { "param" };
            printer.put(format_args!("{keyword} {} : ", global.name)).ty(&global.initial.ty);
            printer.put(" = ").expr(&global.initial, Room::Anything, Typed).end_line();
        }
        self.defs.iter().for_each(|def| printer.def(def));
        for helper in std::mem::take(&mut printer.helpers) {
            printer.fuel(helper.name()).put(helper.definition()).end_line();
        }
        // A declaration may mention further types.
        let mut declared = 0;
        while let Some(data) = printer.data.get(declared).cloned() {
            printer.declaration(&data);
            declared += 1;
        }
        printer.text
    }
}

fn field_name(record: &Ty, index: usize) -> String {
    match record {
        Ty::Data(data) if let Some(names) = &data.kernel_names => names.fields[index].into(),
        _ => format!("{}_{index}", record.constructors()[0].name.to_lowercase()),
    }
}

/// Whether the size of what a function makes must be known where it is written.
fn is_sized_by_context(function: &Form) -> bool {
    let Form::Builtin(name) = function else { return false };
    matches!(
        name.split_once('.'),
        Some(
            ("Str" | "Buf", "append" | "push" | "sub" | "lower" | "of_nat" | "of_str" | "to_str")
                | ("Packet" | "Kernel" | "User", "str" | "bytes")
                | ("Vec", "fill" | "init" | "of_list")
        )
    )
}

impl Printer<'_> {
    fn put(&mut self, text: impl Display) -> &mut Self {
        write!(self.text, "{text}").expect("a string takes any text");
        self
    }

    fn word(&mut self, text: &str) -> &mut Self {
        self.text.push_str(text);
        self
    }

    fn end_line(&mut self) -> &mut Self {
        self.line_start = self.word("\n").text.len();
        self
    }

    fn gap(&mut self, column: usize) -> &mut Self {
        match self.text.len() - self.line_start > column {
            true => self.end_line().word("  "),
            false => self.word(" "),
        }
    }

    fn clause(&mut self, keyword: &str) -> &mut Self {
        self.gap(CLAUSE_COLUMN).word(keyword)
    }

    fn fuel(&mut self, name: &str) -> &mut Self {
        match self.module.fuels.get(name) {
            Some(fuel) => self.put(format_args!("@fuel({fuel}) ")),
            None => self,
        }
    }

    fn listed<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut each: impl FnMut(&mut Self, T) -> &mut Self,
    ) -> &mut Self {
        for (index, item) in items.into_iter().enumerate() {
            if index > 0 {
                self.word(",").gap(OPERAND_COLUMN);
            }
            each(self, item);
        }
        self
    }

    fn mention(&mut self, ty: &Ty) {
        if let Ty::Data(data) = ty
            && !self.data.contains(data)
        {
            self.data.push(data.clone());
        }
    }

    fn declaration(&mut self, data: &Rc<Data>) {
        let ty = Ty::Data(data.clone());
        if let Some(structure) = data.kernel_names.as_ref().and_then(|names| names.structure) {
            self.put(format_args!("@kernel(\"{structure}\") "));
        }
        self.put(format_args!("type {} =", data.name));
        for (index, constructor) in ty.constructors().iter().enumerate() {
            if data.is_record {
                self.word(" { ")
                    .listed(constructor.fields.iter().enumerate(), |this, (at, field)| {
                        this.word(&field_name(&ty, at)).word(" : ").ty(field)
                    });
                self.word(" }");
            } else {
                self.word(if index > 0 { " | " } else { " " }).word(&constructor.name);
                constructor.fields.iter().for_each(|field| _ = self.word(" ").inner_ty(field));
            }
        }
        self.end_line();
    }

    fn def(&mut self, def: &Def) {
        if let Some(attribute) = &def.hook {
            self.word(attribute).word(" ");
        }
        self.fuel(&def.name).word("def ").word(&def.name);
        for (name, ty) in &def.parameters {
            self.gap(OPERAND_COLUMN).word("(").word(name).word(" : ").ty(ty).word(")");
        }
        self.word(" : ").ty(&def.body.ty).word(" =").clause("");
        self.expr(&def.body, Room::Anything, Typed).end_line();
    }

    fn ty(&mut self, ty: &Ty) -> &mut Self {
        self.mention(ty);
        match ty {
            Ty::Number(number) => self.word(number.name()),
            Ty::Bool => self.word("bool"),
            Ty::Text(size) => self.put(format_args!("Str {size}")),
            Ty::Buf(size) => self.put(format_args!("Buf {size}")),
            Ty::Vector(length, item) => self.put(format_args!("Vec {length} ")).inner_ty(item),
            Ty::Map(map) => self.map_type(map),
            Ty::Probe => self.word("Probe"),
            Ty::Packet => self.word("packet"),
            Ty::Verdict => self.word("Verdict"),
            Ty::Tuple(items) if items.is_empty() => self.word("unit"),
            Ty::Tuple(items) => self.word("(").listed(items, Self::ty).word(")"),
            Ty::Function(arrow) => self.inner_ty(&arrow.0).word(" -> ").ty(&arrow.1),
            Ty::Option(item) => self.word("Option ").inner_ty(item),
            Ty::List(item) => self.word("List ").inner_ty(item),
            Ty::Data(data) => self.word(&data.name),
            Ty::Itself => unreachable!("`Ty::constructors` resolves it"),
        }
    }

    fn map_type(&mut self, MapType { kind, key, value }: &MapType) -> &mut Self {
        let arguments = match (kind, key) {
            (MapKind::Array | MapKind::PerCpuArray | MapKind::Ring, _) => vec![value],
            (MapKind::Prefix, Ty::Tuple(parts)) => vec![&parts[1], value],
            (MapKind::Histogram, Ty::Tuple(parts)) => vec![&parts[0]],
            _ => vec![key, value],
        };
        arguments.into_iter().fold(self.word(kind.name()), |this, ty| this.word(" ").inner_ty(ty))
    }

    fn inner_ty(&mut self, ty: &Ty) -> &mut Self {
        match ty {
            Ty::Function(_) | Ty::Option(_) | Ty::List(_) | Ty::Map(_) => {
                self.word("(").ty(ty).word(")")
            }
            Ty::Text(_) | Ty::Buf(_) | Ty::Vector(..) => self.word("(").ty(ty).word(")"),
            _ => self.ty(ty),
        }
    }

    fn pattern(&mut self, pattern: &Pattern, ty: &Ty) -> &mut Self {
        match (pattern, ty) {
            (Pattern::Wildcard, _) => self.word("_"),
            (Pattern::Bind(name), _) => self.word(name),
            (Pattern::Number(0), &NAT) => self.word("zero"),
            (Pattern::Number(number), _) => self.put(number),
            (Pattern::Bool(truth), _) => self.put(truth),
            (Pattern::Text(text), _) => self.put(quote(text)),
            (Pattern::Range(least, most), _) => self.put(format_args!("{least}..{most}")),
            (Pattern::Either(both), _) => {
                self.word("(").pattern(&both[0], ty).word(" | ").pattern(&both[1], ty).word(")")
            }
            (Pattern::Suc(below), _) => self.word("suc ").inner_pattern(below, ty),
            (Pattern::Tuple(items), Ty::Tuple(types)) => {
                self.word("(").listed(items.iter().zip(types), |this, (p, ty)| this.pattern(p, ty));
                self.word(")")
            }
            (Pattern::Tuple(_), _) => unreachable!("a tuple's pattern matches a tuple"),
            (Pattern::Construct(index, fields), _) => {
                self.construction(ty, *index, |this, at, ty| this.inner_pattern(&fields[at], ty))
            }
        }
    }

    fn inner_pattern(&mut self, pattern: &Pattern, ty: &Ty) -> &mut Self {
        match pattern {
            Pattern::Construct(_, fields) if fields.is_empty() => self.pattern(pattern, ty),
            Pattern::Suc(_)
            | Pattern::Construct(..)
            | Pattern::Number(..0)
            | Pattern::Range(..0, _) => self.word("(").pattern(pattern, ty).word(")"),
            _ => self.pattern(pattern, ty),
        }
    }

    /// A constructor with its fields, in an expression or a pattern.
    fn construction(
        &mut self,
        ty: &Ty,
        index: usize,
        field: impl for<'p> Fn(&'p mut Self, usize, &Ty) -> &'p mut Self,
    ) -> &mut Self {
        self.mention(ty);
        let constructor = ty.constructors().swap_remove(index);
        let fields = constructor.fields.iter().enumerate();
        if let (Ty::List(item), 1) = (ty, index) {
            field(field(self, 0, item).word(" :: "), 1, ty)
        } else if ty.is_record() {
            self.word(&constructor.name).word(" { ");
            self.listed(fields, |this, (at, of)| {
                field(this.word(&field_name(ty, at)).word(" = "), at, of)
            });
            self.word(" }")
        } else {
            fields
                .fold(self.word(&constructor.name), |this, (at, of)| field(this.word(" "), at, of))
        }
    }

    fn expr(&mut self, expr: &Expr, room: Room, context: Context) -> &mut Self {
        let (needs_type, needs_room) = match &expr.form {
            Form::Number(..0) => (true, Room::Operator),
            Form::Number(_) => (expr.ty != NAT, Room::Atom),
            Form::Error => (true, Room::Atom),
            Form::Text(_) => (expr.ty != Ty::BYTES, Room::Atom),
            Form::Apply if expr.parts[0].form == Form::READ_RECORD => return self.annotated(expr),
            Form::Apply if is_sized_by_context(&expr.parts[0].form) => return self.annotated(expr),
            Form::Items | Form::Builtin("Buf.empty") => return self.annotated(expr),
            Form::Construct(_) if expr.parts.is_empty() => {
                (matches!(expr.ty, Ty::Option(_) | Ty::List(_)), Room::Atom)
            }
            Form::Apply | Form::Fuelled(..) => (false, Room::Application),
            // In an arm, a bare `|` would start the next.
            Form::Infix("|") => return self.word("(").form(expr, context).word(")"),
            Form::Infix(_) | Form::Prefix(_) | Form::Convert | Form::Construct(_) => {
                (false, Room::Operator)
            }
            Form::If | Form::Guarded | Form::Match(_) | Form::Assign(_) => (false, Room::Operator),
            Form::Let(_) | Form::LetRec(_) | Form::Lambda(_) => (false, Room::Anything),
            _ => (false, Room::Atom),
        };
        if needs_type && context == Open {
            self.annotated(expr)
        } else if needs_room > room {
            self.word("(").form(expr, context).word(")")
        } else {
            self.form(expr, context)
        }
    }

    fn annotated(&mut self, expr: &Expr) -> &mut Self {
        self.word("(").form(expr, Typed).word(" : ").ty(&expr.ty).word(")")
    }

    fn form(&mut self, Expr { ty, form, parts }: &Expr, context: Context) -> &mut Self {
        use Room::{Anything, Application, Atom, Operator};
        match form {
            Form::Number(number) => self.put(number),
            Form::Bool(truth) => self.put(truth),
            Form::Text(text) => self.put(quote(text)),
            Form::Create(capacity) => self.put(format_args!("Map.create {capacity}")),
            Form::Name(name) => self.word(name),
            Form::Fuelled(name, fuel) => self.put(format_args!("@fuel({fuel}) {name}")),
            Form::Helper(helper) => {
                self.helpers.insert(*helper);
                self.word(helper.name())
            }
            Form::Builtin(name) => self.word(name),
            Form::Error => self.word("error"),
            Form::Infix(operator) => {
                let pipes = *operator == "|>";
                let told = matches!(parts[1].form, Form::Name(_))
                    || (context == Typed && parts[0].ty == *ty && !pipes && *ty != Ty::Bool);
                self.expr(&parts[0], Application, if told { Typed } else { Open });
                self.gap(OPERAND_COLUMN).word(operator).word(" ");
                self.expr(&parts[1], Application, if pipes { Open } else { Typed })
            }
            // The parser would take the sign for a part of the literal.
            Form::Prefix("-") if matches!(parts[0].form, Form::Number(_)) => {
                self.word("-").annotated(&parts[0])
            }
            Form::Prefix(operator) => self.word(operator).expr(&parts[0], Atom, context),
            Form::Convert => self.expr(&parts[0], Application, Open).word(" as ").ty(ty),
            Form::Apply => {
                let is_plain = |argument: &Expr| match parts[0].form {
                    Form::Builtin(name) if name.starts_with("Packet.") => {
                        !matches!(argument.ty, Ty::Text(_))
                    }
                    Form::Builtin(name) => name == "suc" || name.starts_with("Map."),
                    _ => matches!(parts[0].form, Form::Name(_)),
                };
                self.expr(&parts[0], Application, Open);
                parts[1..].iter().fold(self, |this, argument| {
                    this.gap(OPERAND_COLUMN).expr(
                        argument,
                        Atom,
                        if is_plain(argument) { Typed } else { Open },
                    )
                })
            }
            Form::Lambda(name) => {
                let (parameter, _) = ty.arrow().expect("a lambda is a function");
                self.word("fun (").word(name).word(" : ").ty(parameter).word(") ->").clause("");
                self.expr(&parts[0], Anything, context)
            }
            Form::Let(Pattern::Wildcard) => {
                self.expr(&parts[0], Operator, Open).word(";").clause("");
                self.expr(&parts[1], Anything, context)
            }
            Form::Let(pattern) => {
                self.word("let ").pattern(pattern, &parts[0].ty).word(" = ");
                self.expr(&parts[0], Anything, Open).word(" in").clause("");
                self.expr(&parts[1], Anything, context)
            }
            Form::LetRec(name) => {
                self.fuel(name).word("let rec ").word(name);
                let mut body = &parts[0];
                while let (Form::Lambda(parameter), Some((ty, _))) = (&body.form, body.ty.arrow()) {
                    self.word(" (").word(parameter).word(" : ").ty(ty).word(")");
                    body = &body.parts[0];
                }
                self.word(" : ").ty(&body.ty).word(" =").clause("").expr(body, Anything, Typed);
                self.word(" in").clause("").expr(&parts[1], Anything, context)
            }
            // The parentheses keep it from taking the `else` of another.
            Form::If if parts[2] == Expr::tuple(Vec::new()) => {
                self.word("(if ").expr(&parts[0], Operator, Typed);
                self.clause("then ").expr(&parts[1], Operator, Typed).word(")")
            }
            Form::Guarded => {
                self.word("if ").expr(&parts[0], Operator, Typed);
                self.clause("then ").expr(&parts[1], Operator, context).clause("else error")
            }
            Form::If => {
                self.word("if ").expr(&parts[0], Operator, Typed);
                self.clause("then ").expr(&parts[1], Operator, context);
                self.clause("else ").expr(&parts[2], Operator, Typed)
            }
            Form::Match(arms)
                if let [first, last] = &arms[..]
                    && let ([pattern @ Pattern::Construct(..)], [Pattern::Wildcard]) =
                        (&first[..], &last[..])
                    && parts[1].form != Form::Guarded =>
            {
                self.word("(let ")
                    .pattern(pattern, &parts[0].ty)
                    .word(" = ")
                    .expr(&parts[0], Operator, Open);
                self.clause("else ").expr(&parts[2], Operator, context).word(" in");
                self.clause("").expr(&parts[1], Anything, Typed).word(")")
            }
            Form::Match(arms) => {
                self.word("match ").expr(&parts[0], Operator, Open).word(" with");
                for (index, (alternatives, mut body)) in arms.iter().zip(&parts[1..]).enumerate() {
                    for pattern in alternatives {
                        self.clause("| ").pattern(pattern, &parts[0].ty);
                    }
                    if body.form == Form::Guarded
                        && arms[index + 1..].contains(&vec![Pattern::Wildcard])
                    {
                        self.word(" if ").expr(&body.parts[0], Application, Typed);
                        body = &body.parts[1];
                    }
                    self.word(" -> ").expr(
                        body,
                        Operator,
                        if index == 0 { context } else { Typed },
                    );
                }
                self.word(" end")
            }
            Form::Tuple => {
                self.word("(").listed(parts, |this, item| this.expr(item, Operator, context));
                self.word(")")
            }
            Form::Items => {
                self.word("Vec.of_list [");
                self.listed(parts, |this, item| this.expr(item, Application, Open)).word("]")
            }
            Form::Construct(index) => {
                let context = if matches!(ty, Ty::Data(_)) { Typed } else { context };
                self.construction(ty, *index, |this, at, _| this.expr(&parts[at], Atom, context))
            }
            Form::Field(index) => {
                self.mention(&parts[0].ty);
                self.expr(&parts[0], Atom, Open).word(".").word(&field_name(&parts[0].ty, *index))
            }
            Form::Update(index) => {
                self.word("{ ").expr(&parts[0], Atom, Open).word(" with ");
                self.word(&field_name(ty, *index)).word(" = ").expr(&parts[1], Operator, Typed);
                self.word(" }")
            }
            Form::Assign(name) => self.word(name).word(" := ").expr(&parts[0], Application, Typed),
        }
    }
}
