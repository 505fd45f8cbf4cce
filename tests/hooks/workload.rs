//! What the test binary does when it is started again, to be traced.
#![allow(unsafe_code)]

use rustix::process::{Gid, Uid, setpriority_process};
use rustix::thread::{
    CpuSet, gettid, sched_getaffinity, sched_setaffinity, set_thread_res_gid, set_thread_res_uid,
};
use rustix::time::{
    ClockId, Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, clock_gettime,
    timerfd_create, timerfd_settime,
};
use serde_json::{Value, json};
use std::ffi::{CString, c_char, c_int};
use std::fs::File;
use std::hint::black_box;
use std::io::{IoSliceMut, Read};
use std::os::fd::AsRawFd;
use std::os::unix::process::{CommandExt, parent_id};
use std::process::Command;
use std::time::{Duration, Instant};

const FLAG: &str = "--workload";
/// Starts the line on which a workload says what only it can know.
pub(crate) const FACTS: &str = "facts: ";

/// All differ, and each needs its whole register.
pub(crate) const SIX: [u64; 6] =
    [0x1111 << 48 | 1, 0x2222 << 48 | 2, 0x3333 << 48 | 3, 0x4444 << 48 | 4, 1 << 63, u64::MAX];
/// What `takes_six` returns. Its low half is positive.
pub(crate) const LONG_RESULT: i64 = -(5 << 32) + 7;
/// Arguments of an `mmap` that fails, as descriptor 777 is not open.
pub(crate) const MAPPING: [u64; 6] = [0x12_3456_7000, 0x5000, 3, 2, 777, 0x9000];
pub(crate) const WORD: u64 = 0x8899_aabb_ccdd_eeff;
const NAP: Duration = Duration::from_millis(100);

pub(crate) fn command(words: &[&str]) -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.arg(FLAG).args(words);
    command
}

/// Of 1,024 bytes, and ending in `/needle`.
pub(crate) fn long_path() -> String {
    format!("/long/{}n/needle", "needl/abc/".repeat(101))
}

pub(crate) fn run_if_asked() {
    let words: Vec<_> = std::env::args().skip(1).collect();
    let words: Vec<_> = words.iter().map(String::as_str).collect();
    let [FLAG, words @ ..] = &words[..] else { return };
    set_name("workload");
    match words {
        ["run_shell"] => run_shell(),
        ["calls"] => calls(),
        ["tracepoints"] => tracepoints(),
        ["identity"] => println!("{FACTS}{}", std::thread::spawn(identity).join().unwrap()),
        ["pointers"] => pointers(),
        ["ten"] => (0..10).for_each(ten_times),
        ["requests"] => requests(),
        ["slow_reads"] => slow_reads(),
        ["open", folder, paths @ ..] => open(folder, paths),
        ["run", program, arguments @ ..] => {
            panic!("{}", Command::new(program).args(arguments).exec())
        }
        ["tls", texts @ ..] => write_to_tls(texts),
        ["parent", name, program, arguments @ ..] => {
            set_name(name);
            let status = Command::new(program).args(arguments).status().unwrap();
            std::process::exit(status.code().unwrap());
        }
        _ => panic!("no such workload: {words:?}"),
    }
    std::process::exit(0)
}

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn takes_six(a: u64, b: u64, c: u64, d: u64, e: u64, f: u64) -> i64 {
    black_box([a, b, c, d, e, f]);
    black_box(LONG_RESULT)
}

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn handle_request(path: *const c_char, size: usize) -> c_int {
    black_box(if black_box(path).is_null() || size > 1000 { -libc::EINVAL } else { 200 })
}

/// Through a pointer, so that the optimiser keeps the calling convention.
fn call([a, b, c, d, e, f]: [u64; 6]) {
    black_box(takes_six as extern "C" fn(_, _, _, _, _, _) -> _)(a, b, c, d, e, f);
}

fn request(path: *const c_char, size: usize) {
    black_box(handle_request as extern "C" fn(_, _) -> _)(path, size);
}

/// For arguments that no wrapper would pass, and for calls that must have just this number.
fn system_call(number: libc::c_long, arguments: &[u64]) -> i64 {
    let [a, b, c, d, e, f] = std::array::from_fn(|at| arguments.get(at).copied().unwrap_or(0));
    // SAFETY: each caller passes what its call takes, and none of them unmaps or frees memory.
    unsafe { libc::syscall(number, a, b, c, d, e, f) }
}

#[track_caller]
fn must_call(number: libc::c_long, arguments: &[u64]) {
    nix::errno::Errno::result(system_call(number, arguments)).unwrap();
}

fn set_name(name: &str) {
    std::fs::write("/proc/thread-self/comm", name).unwrap();
}

fn signal_self() {
    let thread = gettid().as_raw_pid() as u64;
    must_call(libc::SYS_tgkill, &[std::process::id().into(), thread, libc::SIGURG as u64]);
}

fn run_shell() -> ! {
    println!("{FACTS}{}", json!({"pid": std::process::id(), "parent": parent_id()}));
    panic!("{}", Command::new("/bin/sh").args(["-c", ":"]).exec())
}

fn calls() {
    call(SIX);
    request(std::ptr::null(), 0);
    system_call(libc::SYS_mmap, &MAPPING);
    std::fs::remove_file("/proc/no such/file").unwrap_err();
}

fn tracepoints() {
    system_call(libc::SYS_mmap, &MAPPING);
    signal_self();
    // The kernel copies these 53 vectors into 848 bytes that it allocates.
    let mut buffers = [[0; 1]; 53];
    let mut vectors = buffers.each_mut().map(|buffer| IoSliceMut::new(buffer));
    assert_eq!(File::open("/dev/zero").unwrap().read_vectored(&mut vectors).unwrap(), 53);
    run_shell()
}

/// Each change is to the calling thread alone.
fn identity() -> Value {
    let now = || Duration::try_from(clock_gettime(ClockId::Monotonic)).unwrap().as_nanos() as u64;
    let allowed = sched_getaffinity(None).unwrap();
    let cpu = (0..CpuSet::MAX_CPU).rfind(|&cpu| allowed.is_set(cpu)).unwrap();
    let mut only = CpuSet::new();
    only.set(cpu);
    sched_setaffinity(None, &only).unwrap();

    set_name("fifteen-letters");
    let policy = (libc::SCHED_OTHER | libc::SCHED_RESET_ON_FORK) as u64;
    let priority: c_int = 0;
    must_call(libc::SYS_sched_setscheduler, &[0, policy, &raw const priority as u64]);
    setpriority_process(Some(gettid()), 19).unwrap();
    set_thread_res_gid(Gid::from_raw(5678), Gid::ROOT, Gid::ROOT).unwrap();
    set_thread_res_uid(Uid::from_raw(1234), Uid::ROOT, Uid::ROOT).unwrap();
    let tid = gettid().as_raw_pid();
    let before = now();
    call(SIX);
    json!({"pid": std::process::id(), "tid": tid, "cpu": cpu, "before": before, "after": now()})
}

/// A probe cannot page memory in, so what it reads is freshly written.
fn pointers() {
    let (word, path) = (Box::new(WORD), CString::new(long_path()).unwrap());
    call([&raw const *word as u64, path.as_ptr() as u64, 8, 0, 0, 0]);
}

fn ten_times(number: u64) {
    call([number; 6]);
    signal_self();
    black_box(parent_id());
}

fn requests() {
    for (path, size) in [("/index", 12), ("/say \"hi\"\n", 0), ("/upload", 1 << 40)] {
        let path = CString::new(path).unwrap();
        request(path.as_ptr(), size);
    }
    request(std::ptr::null(), 1);
}

/// Three reads that each wait for a timer.
fn slow_reads() {
    let timer = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::empty()).unwrap();
    set_name("napper");
    let started = Instant::now();
    for _ in 0..3 {
        let once =
            Itimerspec { it_interval: Timespec::default(), it_value: NAP.try_into().unwrap() };
        timerfd_settime(&timer, TimerfdTimerFlags::empty(), &once).unwrap();
        rustix::io::read(&timer, &mut [0; 8]).unwrap();
    }
    println!("{FACTS}{}", json!({"microseconds": started.elapsed().as_micros()}));
}

fn open(folder: &str, paths: &[&str]) {
    std::env::set_current_dir(folder).unwrap();
    let files: Vec<_> = paths.iter().map(|path| File::open(path).ok()).collect();
    let descriptors: Vec<_> = files.iter().flatten().map(File::as_raw_fd).collect();
    system_call(libc::SYS_openat, &[libc::AT_FDCWD as u64, 8]);
    println!("{FACTS}{}", json!({"pid": std::process::id(), "descriptors": descriptors}));
}

/// Hands each text to OpenSSL, with a zero for each `|`. It has no peer, so nothing is sent.
fn write_to_tls(texts: &[&str]) {
    type Handle = *mut std::ffi::c_void;
    // SAFETY: each function gets the type that OpenSSL's manual gives it, and what that takes.
    unsafe {
        let library = libc::dlopen(c"libssl.so.3".as_ptr(), libc::RTLD_NOW);
        let names = [c"TLS_client_method", c"SSL_CTX_new", c"SSL_new", c"SSL_write"];
        let functions = names.map(|name| libc::dlsym(library, name.as_ptr()));
        assert!(!library.is_null() && !functions.contains(&std::ptr::null_mut()), "no libssl");
        let (method, context, session, write): (
            extern "C" fn() -> Handle,
            extern "C" fn(Handle) -> Handle,
            extern "C" fn(Handle) -> Handle,
            extern "C" fn(Handle, *const u8, c_int) -> c_int,
        );
        method = std::mem::transmute_copy(&functions[0]);
        context = std::mem::transmute_copy(&functions[1]);
        session = std::mem::transmute_copy(&functions[2]);
        write = std::mem::transmute_copy(&functions[3]);
        let session = session(context(method()));
        for text in texts.iter().map(|text| text.replace('|', "\0")) {
            write(session, text.as_ptr(), text.len() as c_int);
        }
    }
    println!("{FACTS}{}", json!({"pid": std::process::id()}));
}
