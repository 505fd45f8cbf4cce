//! What vectors, `Buf`s and strings have in common: the compiler changes them in place where it can.
//! So these rules change them often, and go on using the old values.

use super::Generator;
use super::scope::{Role, Variable};
use crate::syntax::{Def, Expr, Form, Global, NAT, Pattern, Ty, U8, U64};
use sysr_frontend::core::GlobalKind;

pub(super) fn builtin(name: &'static str, arguments: impl Into<Vec<Expr>>, result: &Ty) -> Expr {
    Expr::call(Form::Builtin(name), arguments, result.clone())
}

impl Generator<'_> {
    /// A program keeps to a few such types, so that their values meet.
    pub(super) fn choose_bulk_types(&mut self) {
        if self.random.percent(40) {
            self.declare_data();
        }
        for _ in 0..self.random.pick(&[1, 1, 2, 2, 3]) {
            let ty = if self.random.percent(55) { self.vector_type() } else { self.new_buf_type() };
            self.bulks.push(ty);
        }
    }

    pub(super) fn bulk_type(&mut self) -> Ty {
        match self.theme.strings && self.random.percent(25) {
            true => self.text_type(),
            false => self.random.pick(&self.bulks),
        }
    }

    /// Globals, constant tables, and functions that change what they are given.
    pub(super) fn declare_bulk(&mut self) {
        for _ in 0..self.random.pick(&[0, 0, 1, 1, 2]) {
            let ty = self.bulk_type();
            match ty.fits_a_global() {
                true if self.random.percent(30) => self.define_table(&ty),
                true => self.declare_global_of(&ty),
                false => {}
            }
        }
        (0..self.random.pick(&[0, 1, 1, 1, 2])).for_each(|_| self.define_changer());
    }

    fn define_table(&mut self, ty: &Ty) {
        self.note("constant table");
        let (name, body) = (self.fresh("t"), self.constant(ty));
        self.scope.push(Variable::new(&name, ty, Role::Def));
        self.module.defs.push(Def { name, parameters: Vec::new(), body, hook: None });
    }

    /// Its two first arguments may be one value, and so may its two results.
    fn define_changer(&mut self) {
        self.note("function that changes its argument");
        let ty = self.bulk_type();
        let types = [ty.clone(), ty.clone(), self.number_type()];
        let parameters = types.map(|ty| (self.fresh("a"), ty)).to_vec();
        let [first, second] = [0, 1].map(|at| Expr::name(&parameters[at].0, &ty));
        self.define_function(parameters, |this| {
            let changed = this.changed(first.clone(), 1);
            let other = match this.random.index(4) {
                0 => first,
                1 => second,
                2 => this.changed(second, 0),
                _ => this.expr(&ty, 2),
            };
            match this.random.index(4) {
                0 => Expr::choose(this.coin(), changed, other),
                1 => this.named(changed, |this, _| this.digest(other, &U64, 1)),
                2 => Expr::tuple(vec![other, changed]),
                _ => Expr::tuple(vec![changed, other]),
            }
        });
    }

    /// A condition that goes both ways on most sets of inputs.
    pub(super) fn coin(&mut self) -> Expr {
        self.number_leaf(&U8).by("%", self.random.between(2, 3)).by("==", 0)
    }

    /// A value of the same type, which could take the old one's place.
    pub(super) fn changed(&mut self, old: Expr, size: u64) -> Expr {
        self.spent += 6 * self.copies;
        match old.ty {
            Ty::Vector(..) => self.changed_vector(old, size),
            _ => self.changed_bytes(old, size),
        }
    }

    /// `g := change g`, which needs no copy of `g` unless the change itself writes `g`.
    pub(super) fn change_global(&mut self, size: u64) -> Option<Expr> {
        let is_open =
            |found: &Variable| found.role == Role::Global(GlobalKind::Var) && found.ty.is_bulk();
        let global = self.find(is_open)?;
        let (name, old) = (self.scope[global].name.clone(), self.mention(global));
        Some(Expr::new(Ty::UNIT, Form::Assign(name), [self.changed(old, size)]))
    }

    /// One step of an entry point's script.
    pub(super) fn bulk_step(&mut self) -> Option<Expr> {
        self.spent += 6 * self.copies;
        let ty = self.bulk_type();
        let takes_bulk = |found: &Variable| {
            found.role == Role::Def && found.ty.arrow().is_some_and(|(first, _)| first.is_bulk())
        };
        if self.copies == 1
            && self.random.percent(35)
            && let Some(changer) = self.scope.iter().rposition(takes_bulk)
        {
            return self.repeated_calls(changer);
        }
        let Some(old) = self.variable(|found| *found == ty).filter(|_| self.random.percent(85))
        else {
            return Some(self.introduce(&ty, 1));
        };
        Some(match self.random.index(10) {
            0..3 => self.changed(old, 1),
            3 | 4 => Expr::choose(self.coin(), self.changed(old, 0), self.expr(&ty, 0)),
            5 | 6 => self.kept(old),
            7 if ty.has_equality() => {
                self.note("equality of vectors or bytes");
                let other = self.changed(old.clone(), 0);
                old.infix("==", other)
            }
            _ => self.digest(old, &U64, 1),
        })
    }

    /// Only a function with several calls is shared, and so has to borrow its caller's buffers.
    fn repeated_calls(&mut self, function: usize) -> Option<Expr> {
        self.note("calls that share a changed argument");
        let ty = self.scope[function].ty.arrow()?.0.clone();
        let start = self.introduce(&ty, 0);
        let (argument, name) = (self.changed(start, 0), self.fresh("x"));
        let calls = self.seeing(&[(name.clone(), ty.clone())], |this| {
            let calls = (0..this.random.within(2..=3)).map(|_| this.call(function, None, 0));
            calls.collect::<Option<Vec<_>>>()
        });
        let mut results = calls?;
        results.extend(self.random.percent(50).then(|| Expr::name(&name, &ty)));
        Some(Expr::bind(Pattern::Bind(name), argument, Expr::tuple(results)))
    }

    /// A value that holds on to another, whatever later steps do to that.
    fn kept(&mut self, old: Expr) -> Expr {
        self.note("old value kept");
        let ty = old.ty.clone();
        let holds = |data: &&Ty| data.is_record() && data.constructors()[0].fields.contains(&ty);
        let record = self.data.iter().find(holds).cloned();
        match (self.random.index(5), record) {
            (0 | 1, Some(record)) => self.construct(&record, 0, |this, field| match *field == ty {
                true => old.clone(),
                false => this.expr(field, 0),
            }),
            (0, _) => Expr::tuple(vec![old.clone(), self.changed(old, 0)]),
            (1, _) => {
                let option = Ty::Option(ty.into());
                let some = Expr::new(option.clone(), Form::Construct(1), [old]);
                Expr::choose(self.coin(), Expr::new(option, Form::Construct(0), []), some)
            }
            (2, _) => Expr::choose(self.coin(), old, self.expr(&ty, 0)),
            (3, _) => self.lambda(&U8, |this, _| this.changed(old, 0)),
            _ => self.lambda(&NAT, |this, _| this.digest(old, &U64, 1)),
        }
    }

    /// A word that tells something of such a value. Often a global is given the whole too.
    pub(super) fn digest_bulk(&mut self, value: Expr, word: &Ty) -> Expr {
        let digest = |this: &mut Self, value: Expr| match value.ty {
            Ty::Vector(..) => this.digest_vector(value, word),
            Ty::Text(_) => this.measure(value).cast(word),
            _ => this.digest_buf(value).cast(word),
        };
        if self.copies > 1 || !value.ty.fits_a_global() || self.random.percent(40) {
            return digest(self, value);
        }
        let (name, initial) = (self.fresh("s"), self.uniform(&value.ty));
        self.module.globals.push(Global { name: name.clone(), kind: GlobalKind::Var, initial });
        self.held(value, |this, value| {
            let show = Expr::new(Ty::UNIT, Form::Assign(name), [value.clone()]);
            Expr::bind(Pattern::Wildcard, show, digest(this, value))
        })
    }

    /// A constant that is quick to compute, as the interpreter does that for each run.
    fn uniform(&mut self, ty: &Ty) -> Expr {
        match ty {
            Ty::Vector(_, item) => builtin("Vec.fill", [self.uniform(item)], ty),
            _ => self.constant(ty),
        }
    }

    /// Lets the body repeat a value under a name that no other rule sees.
    pub(super) fn held(&mut self, value: Expr, body: impl FnOnce(&mut Self, Expr) -> Expr) -> Expr {
        let name = self.fresh("x");
        let body = body(self, Expr::name(&name, &value.ty));
        Expr::bind(Pattern::Bind(name), value, body)
    }

    /// A value of a type that fits a global, which varies with a `u64`. It has no effect or fault.
    pub(super) fn varying(&mut self, ty: &Ty, seed: &Expr) -> Expr {
        let stirred = seed.clone().by("*", self.random.between(1, 40) | 1);
        let is_even = seed.clone().by("%", self.random.between(2, 3)).by("==", 0);
        match ty {
            _ if ty.is_word() => stirred.cast(ty).infix("+", self.literal(ty)),
            Ty::Number(_) => stirred.cast(&U8).cast(ty),
            Ty::Bool => is_even,
            Ty::Text(_) => Expr::choose(is_even, self.constant(ty), self.constant(ty)),
            Ty::Buf(_) => builtin("Buf.push", [self.constant(ty), stirred.cast(&U8)], ty),
            Ty::Vector(_, item) => builtin("Vec.fill", [self.varying(item, seed)], ty),
            Ty::Tuple(items) => {
                Expr::tuple(items.iter().map(|item| self.varying(item, seed)).collect())
            }
            _ => {
                let count = ty.constructors().len();
                let mut make = |at| self.construct(ty, at, |this, of| this.varying(of, seed));
                let last = make(count - 1);
                if count == 1 { last } else { Expr::choose(is_even, make(0), last) }
            }
        }
    }
}
