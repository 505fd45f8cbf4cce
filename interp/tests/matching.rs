//! Random `match`es with guards, ranges and nested alternatives, against a direct reading of their
//! patterns. Every evaluator runs the core that the frontend writes for those, so their agreement
//! could not show a mistake in it.

use sysr_interp::{Interpreter, Limits, Semantics};

/// What a subject of the type `(T, Option T)` is made of.
#[derive(Clone)]
enum Value {
    Number(i128),
    Pair(Box<[Value; 2]>),
    Option(Option<Box<Value>>),
}

enum Pattern {
    Wildcard,
    /// The one variable, `x`.
    Bind,
    Range(i128, i128),
    Suc(Box<Pattern>),
    Pair(Box<[Pattern; 2]>),
    None,
    Some(Box<Pattern>),
    Either(Box<[Pattern; 2]>),
}

struct Arm {
    pattern: Pattern,
    binds: bool,
    /// Its guard is `x > 1`, or `false` where there is no `x`.
    is_guarded: bool,
}

impl Value {
    fn text(&self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Pair(items) => format!("({}, {})", items[0].text(), items[1].text()),
            Self::Option(item) => {
                item.as_ref().map_or("None".into(), |it| format!("Some ({})", it.text()))
            }
        }
    }
}

impl Pattern {
    fn text(&self) -> String {
        match self {
            Self::Wildcard => "_".into(),
            Self::Bind => "x".into(),
            Self::Range(least, most) if least == most => least.to_string(),
            Self::Range(least, most) => format!("{least}..{most}"),
            Self::Suc(below) => format!("suc ({})", below.text()),
            Self::Pair(items) => format!("({}, {})", items[0].text(), items[1].text()),
            Self::None => "None".into(),
            Self::Some(item) => format!("Some ({})", item.text()),
            Self::Either(both) => format!("({} | {})", both[0].text(), both[1].text()),
        }
    }

    /// If it matches, the value of `x`, if it has that.
    fn bindings(&self, value: &Value) -> Option<Option<i128>> {
        match (self, value) {
            (Self::Wildcard, _) | (Self::None, Value::Option(None)) => Some(None),
            (Self::Bind, Value::Number(number)) => Some(Some(*number)),
            (Self::Range(least, most), Value::Number(it)) => {
                (least..=most).contains(&it).then_some(None)
            }
            (Self::Suc(below), Value::Number(it @ 1..)) => below.bindings(&Value::Number(it - 1)),
            (Self::Pair(own), Value::Pair(items)) => {
                Some(own[0].bindings(&items[0])?.or(own[1].bindings(&items[1])?))
            }
            (Self::Some(own), Value::Option(Some(item))) => own.bindings(item),
            (Self::Either(both), _) => both.iter().find_map(|it| it.bindings(value)),
            _ => None,
        }
    }
}

struct Generator {
    state: u64,
    ty: &'static str,
    /// Where ranges start and end.
    ends: &'static [i128],
}

impl Generator {
    fn below(&mut self, count: usize) -> usize {
        self.state = self.state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.state >> 33) as usize % count
    }

    fn number(&mut self, binds: bool, depth: u32) -> Pattern {
        match self.below(8) {
            0 | 1 if depth > 0 => {
                Pattern::Either([(); 2].map(|()| self.number(binds, depth - 1)).into())
            }
            2 if depth > 0 && self.ty == "nat" => {
                Pattern::Suc(self.number(binds, depth - 1).into())
            }
            _ if binds => Pattern::Bind,
            2 | 3 => Pattern::Wildcard,
            _ => {
                let [a, b] = [(); 2].map(|()| self.ends[self.below(self.ends.len())]);
                Pattern::Range(a.min(b), a.max(b))
            }
        }
    }

    fn option(&mut self, binds: bool, depth: u32) -> Pattern {
        match self.below(6) {
            0 if depth > 0 => {
                Pattern::Either([(); 2].map(|()| self.option(binds, depth - 1)).into())
            }
            1 if !binds => Pattern::None,
            2 | 3 if !binds => Pattern::Wildcard,
            _ => Pattern::Some(self.number(binds, depth).into()),
        }
    }

    fn pair(&mut self, binds: bool, depth: u32) -> Pattern {
        if depth > 0 && self.below(4) == 0 {
            return Pattern::Either([(); 2].map(|()| self.pair(binds, depth - 1)).into());
        }
        let is_first = self.below(2) == 0;
        Pattern::Pair(
            [self.number(binds && is_first, 2), self.option(binds && !is_first, 2)].into(),
        )
    }

    fn arm(&mut self) -> Arm {
        let binds = self.below(2) == 0;
        Arm { pattern: self.pair(binds, 2), binds, is_guarded: self.below(3) == 0 }
    }
}

fn source(ty: &str, arms: &[Arm], values: &[Value]) -> String {
    let arms = arms.iter().enumerate().map(|(position, arm)| {
        let (test, x) = if arm.binds { ("x > 1", "x") } else { ("false", "0") };
        let guard =
            if arm.is_guarded { format!("if (asked := asked + 1; {test})") } else { String::new() };
        format!("| {} {guard} -> ({position}, {x}, asked)\n", arm.pattern.text())
    });
    let calls: Vec<_> = values.iter().map(|value| format!("f {}", value.text())).collect();
    format!(
        "var asked : nat = 0\ndef main : List (nat, {ty}, nat) = [{}]\n\
         def f (v : ({ty}, Option {ty})) : (nat, {ty}, nat) = asked := 0; match v with\n{}end",
        calls.join(", "),
        arms.collect::<String>()
    )
}

/// The arm that is taken, its `x`, and how many guards were evaluated.
fn answer(arms: &[Arm], value: &Value) -> String {
    let mut asked = 0;
    let taken = arms.iter().enumerate().find_map(|(position, arm)| {
        let x = arm.pattern.bindings(value)?.unwrap_or(0);
        asked += usize::from(arm.is_guarded);
        (!arm.is_guarded || x > 1).then_some((position, x))
    });
    let (position, x) = taken.unwrap();
    format!("({position}, {x}, {asked})")
}

/// `numbers` has one from each run that the patterns could tell from its neighbours.
fn compare(ty: &'static str, ends: &'static [i128], numbers: &[i128]) {
    let numbers = numbers.iter().map(|&number| Value::Number(number));
    let options = numbers.clone().map(|it| Some(it.into())).chain([None]).map(Value::Option);
    let pairs = |a: Value| options.clone().map(move |b| Value::Pair([a.clone(), b].into()));
    let values: Vec<_> = numbers.flat_map(pairs).collect();
    let mut generator = Generator { state: 1, ty, ends };
    for _ in 0..300 {
        let mut arms: Vec<_> = (0..=generator.below(7)).map(|_| generator.arm()).collect();
        let compile = |text: &str| sysr_frontend::compile("test.sr", text, &mut |_| unreachable!());
        let takes = |arms: &[Arm], value| {
            arms.iter().any(|arm| !arm.is_guarded && arm.pattern.bindings(value).is_some())
        };
        if !values.iter().all(|value| takes(&arms, value)) {
            let text = source(ty, &arms, &[]);
            let errors =
                compile(&text).err().map(|rejection| rejection.diagnostics[0].title.clone());
            assert_eq!(errors.as_deref(), Some("this `match` misses a case"), "{text}");
            arms.push(Arm { pattern: Pattern::Wildcard, binds: false, is_guarded: false });
        }
        let text = source(ty, &arms, &values);
        let program = compile(&text).unwrap_or_else(|_| panic!("refused: {text}"));
        let is_reached = |at: usize| {
            values
                .iter()
                .any(|it| arms[at].pattern.bindings(it).is_some() && !takes(&arms[..at], it))
        };
        let warned = program
            .warnings
            .iter()
            .map(|it| text[..it.labels[0].span.start as usize].lines().count() - 4);
        assert!(warned.eq((0..arms.len()).filter(|&at| !is_reached(at))), "{text}");

        let expected: Vec<_> = values.iter().map(|value| answer(&arms, value)).collect();
        let printed =
            compile(&sysr_frontend::print::source(&program)).expect("the core checks again");
        for program in [program, printed] {
            let mut interpreter =
                Interpreter::new(&program, Semantics::SystemR, Limits::default()).unwrap();
            let found = interpreter.call(program.main.unwrap(), &[]).unwrap();
            assert_eq!(
                found.show(&program).to_string(),
                format!("[{}]", expected.join(", ")),
                "{text}"
            );
        }
    }
}

#[test]
fn on_bytes() {
    compare("u8", &[0, 1, 2, 254, 255], &[0, 1, 2, 3, 254, 255]);
}

#[test]
fn on_naturals() {
    const MOST: i128 = u64::MAX as i128;
    compare("nat", &[0, 1, 2], &[0, 1, 2, 3, 4, 5, MOST]);
}

#[test]
fn on_integers() {
    const LEAST: i128 = i64::MIN as i128;
    const MOST: i128 = i64::MAX as i128;
    compare("int", &[LEAST, -1, 0, 2, MOST], &[LEAST, -2, -1, 0, 1, 2, 3, MOST]);
}
