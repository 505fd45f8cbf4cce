//! Maps and rings: small, and with few keys, so that they fill and their entries are found again.

use super::Generator;
use super::scope::{Role, Variable};
use crate::syntax::{Expr, Form, Global, Helper, MapType, Name, Pattern, Ty, U8, U32, U64};
use std::rc::Rc;
use sysr_frontend::core::{GlobalKind, MapKind};

/// An `Lru` of this size forgets nothing that a generated program can put into it.
const ROOMY: u32 = 1024;

fn builtin(name: &'static str, arguments: impl Into<Vec<Expr>>) -> Expr {
    Expr::call(Form::Builtin(name), arguments, Ty::UNIT)
}

/// Whether `Map.add` takes it.
fn is_counters(ty: &Ty) -> bool {
    match ty {
        Ty::Tuple(items) => !items.is_empty() && items.iter().all(is_counters),
        _ if ty.is_record() => ty.constructors()[0].fields.iter().all(is_counters),
        _ => matches!(*ty, U32 | U64),
    }
}

impl Generator<'_> {
    fn stored_type(&mut self) -> Ty {
        let is_stored = |ty: &Ty| ty.fits_a_global() && ty.takes_space();
        std::iter::repeat_with(|| self.any_type(2)).find(is_stored).expect("the search has no end")
    }

    fn address_type(&mut self) -> Ty {
        match self.random.index(6) {
            0 | 1 => Ty::Tuple((0..self.random.within(2..=3)).map(|_| self.word_type()).collect()),
            2 => Ty::Text(self.random.pick(&[2, 8, 17])),
            3 if self.theme.bulk => Ty::Vector(self.random.pick(&[4, 16, 17]), U8.into()),
            _ => self.word_type(),
        }
    }

    pub(super) fn declare_map(&mut self) {
        let twin =
            self.scope.iter().rfind(|found| found.role == Role::Map).map(|found| found.ty.clone());
        let map = match twin {
            Some(Ty::Map(twin)) if self.random.percent(25) => twin,
            _ => Rc::new(self.map_type()),
        };
        self.note(map.kind.name());
        let capacity = match map.kind {
            MapKind::Lru => ROOMY,
            MapKind::Ring => self.random.pick(&[1, 4096, 4096, 5000]),
            _ => self.random.pick(&[1, 2, 2, 3, 4, 16]),
        };
        let (name, ty) = (self.fresh("m"), Ty::Map(map));
        self.scope.push(Variable::new(&name, &ty, Role::Map));
        let initial = Expr::new(ty, Form::Create(capacity), []);
        self.module.globals.push(Global { name, kind: GlobalKind::Var, initial });
    }

    fn map_type(&mut self) -> MapType {
        let sends = self.theme.bulk && self.random.percent(15);
        let kind = if sends { MapKind::Ring } else { self.random.pick(&MapKind::ALL) };
        let key = match kind {
            MapKind::Array | MapKind::PerCpuArray => U32,
            MapKind::Prefix => Ty::Tuple(vec![U32, self.address_type()]),
            MapKind::Histogram => Ty::Tuple(vec![self.stored_type(), U32]),
            MapKind::Ring => Ty::UNIT,
            MapKind::Hash | MapKind::Lru | MapKind::PerCpuHash => self.stored_type(),
        };
        let value = match kind {
            MapKind::Histogram => U64,
            MapKind::Ring if self.theme.bulk && self.random.percent(60) => self.open_event(),
            MapKind::Ring if self.random.percent(40) => self.event_with_text(),
            // Three of the one fill a page, and so do seven of the other, whose eighth just fails to fit.
            MapKind::Ring if self.random.percent(40) => Ty::Text(self.random.pick(&[1024, 504])),
            MapKind::Hash | MapKind::Lru | MapKind::PerCpuHash | MapKind::Prefix
                if self.random.percent(8) =>
            {
                Ty::UNIT
            }
            _ if self.theme.bulk && self.random.percent(50) => self.stored_type(),
            _ if self.random.percent(45) => self.random.pick(&[U32, U64]),
            _ if self.random.percent(25) => self.several_counters(),
            _ => self.stored_type(),
        };
        MapType { kind, key, value }
    }

    /// It ends in a `Buf`, so it takes only the bytes that are in use.
    fn open_event(&mut self) -> Ty {
        let end = self.buf_type();
        (0..self.random.within(0..=2)).fold(end, |end, _| Ty::Tuple(vec![self.stored_type(), end]))
    }

    /// Its long text is written straight into the ring, at any alignment and beside padding.
    fn event_with_text(&mut self) -> Ty {
        let mut parts = vec![Ty::Text(self.random.pick(&[34, 39, 64, 70, 256]))];
        for _ in 0..self.random.within(1..=3) {
            let part = if self.random.percent(50) { self.word_type() } else { self.stored_type() };
            parts.insert(self.random.index(parts.len() + 1), part);
        }
        Ty::Tuple(parts)
    }

    fn several_counters(&mut self) -> Ty {
        let records: Vec<_> = self.data.iter().filter(|ty| is_counters(ty)).cloned().collect();
        self.random.try_pick(&records).unwrap_or_else(|| {
            let parts = [U32, U64, Ty::Tuple(vec![U32, U32])];
            Ty::Tuple((0..self.random.within(2..=3)).map(|_| self.random.pick(&parts)).collect())
        })
    }

    /// A map by its name, or one of two that is chosen at run time.
    fn map(&mut self, wanted: impl Fn(MapKind) -> bool) -> Option<(Expr, Rc<MapType>)> {
        let index = self.find(|found| matches!(&found.ty, Ty::Map(map) if wanted(map.kind)))?;
        let mut map = self.mention(index);
        let Ty::Map(ty) = map.ty.clone() else { unreachable!("a map was found") };
        self.spent += 12 * self.copies;
        if self.random.percent(12)
            && let Some(other) = self.variable(|other| *other == map.ty)
        {
            self.note("map chosen at run time");
            let (condition, ty) = (self.rarely_true(), map.ty.clone());
            map = match self.random.percent(50) {
                true => Expr::choose(condition, other, map),
                false => Expr::call(Form::Helper(Helper::Pick), [condition, other, map], ty),
            };
        }
        Some((map, ty))
    }

    fn key(&mut self, map: &MapType) -> Expr {
        let earlier: Vec<_> = self.keys.iter().filter(|key| key.ty == map.key).cloned().collect();
        match (&map.key, self.random.index(10)) {
            (_, 0..4) if !earlier.is_empty() => self.random.pick(&earlier),
            (Ty::Tuple(parts), 0..9) if map.kind == MapKind::Prefix => {
                let bits = match self.random.index(3) {
                    0 => self.number_leaf(&U32).by("%", self.random.pick(&[3, 40, 200])),
                    _ => Expr::number(
                        &U32,
                        self.random.pick(&[0, 1, 7, 8, 9, 16, 31, 32, 33, 64, 128, 1 << 31]),
                    ),
                };
                let addresses = earlier.iter().map(|key| key.parts[1].clone()).collect::<Vec<_>>();
                let address = self.random.try_pick(&addresses).filter(|_| self.random.percent(60));
                Expr::tuple(vec![bits, address.unwrap_or_else(|| self.expr(&parts[1], 0))])
            }
            (Ty::Number(_), 0..8) => {
                self.number_leaf(&U8).by("%", self.random.between(2, 5)).cast(&map.key)
            }
            (_, 0..7) => self.expr(&map.key, 0),
            _ => {
                let key = self.constant(&map.key);
                self.keys.push(key.clone());
                key
            }
        }
    }

    /// What an operation on an entry gives.
    pub(super) fn lookup(&mut self) -> Option<Expr> {
        let (map, ty) = self.map(|kind| kind != MapKind::Ring)?;
        let finds_exactly = ty.kind != MapKind::Prefix;
        let may_lock = self.theme.updates && !self.theme.tracing;
        Some(match self.random.index(10) {
            0 | 1 => {
                let operands = [map, self.key(&ty), self.expr(&ty.value, 0)];
                Expr::call(Form::Builtin("Map.insert"), operands, Ty::Bool)
            }
            2 | 3 if finds_exactly && !ty.kind.is_array() => {
                let found = Ty::Option(ty.value.clone().into());
                Expr::call(Form::Builtin("Map.take"), [map, self.key(&ty)], found)
            }
            4..8 if finds_exactly && may_lock => self.update(map, &ty),
            _ => self.get(map, &ty, None),
        })
    }

    /// Its function may only compute, so what else that needs is evaluated first.
    fn update(&mut self, map: Expr, ty: &MapType) -> Expr {
        let (other, old) = (self.fresh("x"), self.fresh("y"));
        let given = self.expr(&ty.value, 1);
        let new = self.combined(Expr::name(&old, &ty.value), Expr::name(&other, &ty.value));
        let function = Expr::lambda(old, ty.value.clone(), new);
        let operands = [map, self.key(ty), self.expr(&ty.value, 0), function];
        let update = Expr::call(Form::Builtin("Map.update"), operands, ty.value.clone());
        Expr::bind(Pattern::Bind(other), given, update)
    }

    /// A value that depends on two of its type. It has no effect, but may fault.
    pub(super) fn combined(&mut self, old: Expr, other: Expr) -> Expr {
        match old.ty.clone() {
            Ty::Number(_) if self.dares() => old.infix(self.random.pick(&["+", "-", "/"]), other),
            ty if ty.is_word() && self.random.percent(75) => self.mix(old, other),
            Ty::Number(_) => Expr::choose(old.clone().infix("<", other.clone()), other, old),
            Ty::Tuple(items) if !items.is_empty() => {
                let mut open = || {
                    let names: Vec<_> = items.iter().map(|_| self.fresh("x")).collect();
                    let parts = names.iter().zip(&items).map(|(name, ty)| Expr::name(name, ty));
                    let parts: Vec<_> = parts.collect();
                    (Pattern::Tuple(names.into_iter().map(Pattern::Bind).collect()), parts)
                };
                let ((left, olds), (right, others)) = (open(), open());
                let parts = olds.into_iter().zip(others).map(|(a, b)| self.combined(a, b));
                Expr::bind(left, old, Expr::bind(right, other, Expr::tuple(parts.collect())))
            }
            Ty::Vector(..) if self.random.percent(85) => self.combined_vectors(old, other),
            Ty::Buf(_) if self.random.percent(85) => self.combined_bufs(old, other),
            ty => Expr::choose(old.infix("==", other.clone()), self.constant(&ty), other),
        }
    }

    fn get(&mut self, map: Expr, ty: &MapType, key: Option<Expr>) -> Expr {
        let key = key.unwrap_or_else(|| self.key(ty));
        Expr::call(Form::Builtin("Map.get"), [map, key], Ty::Option(ty.value.clone().into()))
    }

    pub(super) fn map_effect(&mut self, size: u64) -> Option<Expr> {
        let (map, ty) = self.map(|_| true)?;
        let is_array = matches!(ty.kind, MapKind::Array | MapKind::PerCpuArray);
        Some(match (ty.kind, &ty.key, self.random.index(10)) {
            (MapKind::Ring, _, 0..4) if self.copies == 1 => {
                let (times, event) = (self.random.within(3..=9), self.expr(&ty.value, size));
                self.spent += 10 * times;
                self.shared(event, |_, event| {
                    let send = builtin("Ring.send", [map, event]);
                    (1..times).fold(send.clone(), |rest, _| {
                        Expr::bind(Pattern::Wildcard, send.clone(), rest)
                    })
                })
            }
            (MapKind::Ring, ..) => builtin("Ring.send", [map, self.expr(&ty.value, size)]),
            (MapKind::Histogram, Ty::Tuple(parts), 0..7) => {
                self.note("library call");
                builtin("Histogram.add", [map, self.expr(&parts[0], 0), self.expr(&U64, size)])
            }
            (_, _, 0 | 1) if !is_array => builtin("Map.remove", [map, self.key(&ty)]),
            (_, _, 2..6) if is_counters(&ty.value) => {
                builtin("Map.add", [map, self.key(&ty), self.expr(&ty.value, size)])
            }
            (_, _, 6 | 7) => {
                let key = self.key(&ty);
                self.shared(key, |this, key| this.overwritten(map, &ty, key, size))
            }
            (_, _, 8) => {
                let key = self.key(&ty);
                self.shared(key, |this, key| this.read_and_written(map, &ty, key, size))
            }
            _ => builtin("Map.set", [map, self.key(&ty), self.expr(&ty.value, size)]),
        })
    }

    /// Writes what depends on the entry's old value, after the paths that found it have met those
    /// that did not, and after anything else has happened.
    fn read_and_written(&mut self, map: Expr, ty: &MapType, key: Expr, size: u64) -> Expr {
        self.note("entry read and then written");
        let operands = [self.expr(&ty.value, 0), self.get(map.clone(), ty, Some(key.clone()))];
        let old = Expr::call(Form::Builtin("Option.default"), operands, ty.value.clone());
        self.named(old, |this, old| {
            let other = this.expr(&ty.value, size.min(2));
            let new = this.shared(other, |this, other| this.combined(old, other));
            let adds = is_counters(&ty.value) && this.random.percent(30);
            let write = builtin(if adds { "Map.add" } else { "Map.set" }, [map, key, new]);
            match this.random.percent(30) {
                true => Expr::choose(this.expr(&Ty::Bool, 1), write, Expr::tuple(Vec::new())),
                false => write,
            }
        })
    }

    /// Reads an entry, writes it, and then stores what was read, which must not have changed.
    fn overwritten(&mut self, map: Expr, ty: &MapType, key: Expr, size: u64) -> Expr {
        self.note("entry used after it is overwritten");
        let old: Name = self.fresh("x");
        let overwrite = builtin("Map.set", [map.clone(), key.clone(), self.expr(&ty.value, size)]);
        let keep = builtin("Map.set", [map.clone(), self.key(ty), Expr::name(&old, &ty.value)]);
        let found = (
            vec![Pattern::Construct(1, vec![Pattern::Bind(old)])],
            Expr::bind(Pattern::Wildcard, overwrite, keep),
        );
        let insert = builtin("Map.set", [map.clone(), key.clone(), self.expr(&ty.value, 0)]);
        Expr::matching(self.get(map, ty, Some(key)), vec![found, (vec![Pattern::Wildcard], insert)])
    }
}
