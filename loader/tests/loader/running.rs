//! The calling conventions, which must be the same on both engines.

use sysr_loader::{Engine, Error, Loaded, Outcome, ScalarValue, Verdict};

use crate::sample::{self, EXIT, slot};
use crate::{EngineTest, Test, named};

pub(crate) const ENGINE_TESTS: &[EngineTest] = named![
    main_gives_a_value_or_a_fault,
    arguments_are_checked,
    globals_print_as_the_language_writes_them,
    faults_are_counted_until_reset,
    two_threads_run_one_object,
    an_impossible_verdict_is_an_error,
];

pub(crate) const KERNEL_TESTS: &[Test] = named![
    a_refusal_keeps_the_verifier_log,
    refused_btf_is_an_error,
    the_kernel_shows_a_whole_packet_or_refuses_it,
    verifier_steps_are_reported,
];

const SHORT_PACKET: [u8; 14] = [0; 14];

fn result(loaded: &Loaded) -> String {
    loaded.globals().unwrap().pop().unwrap().1
}

fn counts(loaded: &Loaded) -> Vec<String> {
    loaded.fault_counts().unwrap().iter().map(|(site, count)| format!("{count} {site}")).collect()
}

fn main_gives_a_value_or_a_fault(engine: Engine) {
    let loaded = sample::load(engine);
    let run = |a, b| loaded.run_main(&[ScalarValue::Number(a), ScalarValue::Number(b)]).unwrap();
    assert_eq!(run(-300, 255), Outcome::Value(ScalarValue::Number(-45)));
    assert_eq!(run(1, 0), Outcome::Fault(&loaded.object().fault_sites()[0]));
}

fn arguments_are_checked(engine: Engine) {
    let loaded = sample::load(engine);
    let error = |arguments: &[ScalarValue]| loaded.run_main(arguments).unwrap_err().to_string();
    assert_eq!(error(&[]), "`main` takes 2 arguments, not 0");
    assert_eq!(
        error(&[ScalarValue::Number(1), ScalarValue::Number(256)]),
        "argument 2 of `main` has type `u8`, which cannot hold `256`"
    );
    assert!(matches!(loaded.run_packet("main", &SHORT_PACKET), Err(Error::NotAPacketProgram(_))));
    assert!(matches!(loaded.run_packet("twice", &SHORT_PACKET), Err(Error::NoSuchProgram(_))));
}

fn globals_print_as_the_language_writes_them(engine: Engine) {
    let loaded = sample::load(engine);
    let globals = loaded.globals().unwrap();
    let shown: Vec<_> =
        globals.iter().map(|(global, value)| format!("{} = {value}", global.name)).collect();
    let expected = [
        "nothing = ()",
        "port = 53",
        "low = Some (-3)",
        "pair = (-1, true, ())",
        "flow = Flow { src = 1, port = 2 }",
        "Net.last = Some (Flow { src = 1, port = 2 })",
        "nested = Some (Some 3)",
        "none = Some None",
        "result = 5",
    ];
    assert_eq!(shown, expected);
}

fn faults_are_counted_until_reset(engine: Engine) {
    let loaded = sample::load(engine);
    let passed = loaded.run_packet("filter", &[21; 15]).unwrap();
    assert_eq!((passed.verdict, passed.fault, passed.packet), (Verdict::Pass, None, vec![21; 15]));
    assert_eq!(result(&loaded), "95");
    for _ in 0..2 {
        let dropped = loaded.run_packet("filter", &SHORT_PACKET).unwrap();
        assert_eq!((dropped.verdict, dropped.fault.unwrap().line), (Verdict::Drop, 2));
    }
    assert_eq!(counts(&loaded), ["2 out of bounds at sample.sr:2:31"]);
    loaded.reset().unwrap();
    assert_eq!((result(&loaded), counts(&loaded)), ("5".into(), vec![]));
}

fn two_threads_run_one_object(engine: Engine) {
    let loaded = sample::load(engine);
    let work = || {
        for _ in 0..500 {
            assert_eq!(loaded.run_packet("filter", &[1; 15]).unwrap().fault, None);
            assert_eq!(loaded.run_packet("filter", &SHORT_PACKET).unwrap().fault.unwrap().line, 2);
            loaded.run_main(&[ScalarValue::Number(0); 2]).unwrap();
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(work);
        work();
    });
    assert_eq!(
        counts(&loaded),
        ["1000 error at sample.sr:1:52", "1000 out of bounds at sample.sr:2:31"]
    );
}

fn an_impossible_verdict_is_an_error(engine: Engine) {
    let loaded = sample::with_code(&[slot(0xb7, 0, 0, 0, 9), EXIT]).unwrap().load(engine).unwrap();
    let error = loaded.run_packet("blank", &SHORT_PACKET).unwrap_err();
    assert_eq!(error.to_string(), "`blank` broke the calling convention: it returned 0x9");
}

fn a_refusal_keeps_the_verifier_log() {
    let unchecked_read = [slot(0x61, 2, 1, 0, 0), slot(0x71, 0, 2, 0, 0), EXIT];
    let Err(error) = sample::with_code(&unchecked_read).unwrap().load(Engine::Kernel) else {
        panic!("the kernel took an unchecked read");
    };
    assert!(error.to_string().contains("invalid access to packet"), "{error}");
    let Error::Refused { call: "BPF_PROG_LOAD", errno, log, .. } = error else { panic!("{error}") };
    assert_eq!(errno.raw_os_error(), Some(libc::EACCES));
    assert!(log.contains("def blank"), "the log quotes no source: {log}");
}

fn refused_btf_is_an_error() {
    let loaded = sample::patched(b"Flow\0", b"Fl w\0").unwrap().load(Engine::Kernel);
    let Err(Error::Refused { call: "BPF_BTF_LOAD", log, .. }) = loaded else {
        panic!("{:?}", loaded.err());
    };
    assert!(log.contains("Invalid name"), "{log}");
}

fn the_kernel_shows_a_whole_packet_or_refuses_it() {
    let length = [slot(0x61, 0, 1, 4, 0), slot(0x61, 2, 1, 0, 0), slot(0x1f, 0, 2, 0, 0), EXIT];
    let loaded = sample::with_code(&length).unwrap().load(Engine::Kernel).unwrap();
    let seen = |length| loaded.run_raw("blank", &vec![0; length]).map(|run| run.returned);
    assert_eq!((seen(14).unwrap(), seen(3520).unwrap()), (14, 3520));
    for length in [0, 13, 3521] {
        assert!(matches!(seen(length), Err(Error::PacketLength(_))));
    }
}

fn verifier_steps_are_reported() {
    assert_eq!(sample::load(Engine::Kernel).verified_instructions("blank"), Some(64));
    assert_eq!(sample::load(Engine::Vm).verified_instructions("blank"), None);
}
