//! Programs that handle much data, on real paths, command lines and buffers.

use crate::attach::{Built, items};
use crate::machine::{Mounted, is_guest, trials};
use crate::network::{assert_nothing_came, pair, receive};
use crate::packet_examples::{connect, transfer};
use crate::support::finish;
use crate::workload::MAPPING;
use libtest_mimic::Trial;
use rustix::process::{Resource, getrlimit};
use serde_json::{Value, json};
use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::MetadataExt;

pub(crate) fn trials() -> Vec<Trial> {
    let mut all = trials! {
        Root: command_line, environment, arrays, arrays_must_be_the_kernels, signatures;
        Kprobes: long_path;
    };
    // A guest has no OpenSSL.
    let with_openssl = trials! { Root: tls_payloads, http_requests; };
    all.extend(with_openssl.into_iter().map(|trial| {
        let is_ignored = trial.has_ignored_flag() || is_guest();
        trial.with_ignored_flag(is_ignored)
    }));
    all
}

fn build(name: &str) -> Built {
    Built::from(format!("tests/hooks/programs/{name}.sr").as_str())
}

fn command_line() {
    let built = build("command_line");
    for width in [3, 100] {
        let words = Vec::from_iter((1..127).map(|number| format!("{number:0width$}")));
        let workload = ["run", "/bin/true"].into_iter().chain(words.iter().map(String::as_str));
        let lines = built.trace("", &Vec::from_iter(workload)).events("lines");
        let mut line = format!("/bin/true {} ", words.join(" "));
        line.truncate(4095);
        assert_eq!(items(&lines).last().unwrap(), &line);
    }
}

fn environment() {
    let variables = (0..250).map(|number| format!("V{number}={}", "x".repeat(number)));
    let variables = Vec::from_iter(variables.chain(["HISTSIZE=77".into(), "Z=1".into()]));
    let mut workload = vec!["run", "/usr/bin/env", "-i"];
    workload.extend(variables.iter().map(String::as_str).chain(["/bin/true"]));
    let found = build("environment").trace("", &workload).events("found");
    assert_eq!(items(&found).last().unwrap(), &json!({"index": 250, "text": "HISTSIZE=77"}));
}

fn long_path() {
    let mounted = Mounted::new("tmpfs", &std::env::temp_dir());
    let within: String = (0..47).map(|level| format!("/{level:080}")).collect();
    let root = mounted.path().display().to_string();
    fs::create_dir_all(format!("{root}{within}")).unwrap();
    let paths = build("long_path").trace("", &["open", &root, &within[1..]]).events("paths");
    assert!(items(&paths).contains(&json!(within)), "{paths}");
}

fn arrays() {
    let seen = build("arrays").trace("", &["calls"]).events("seen");
    let [seen] = items(&seen) else { panic!("{seen}") };
    assert_eq!(seen["args"], json!(MAPPING));
    assert_eq!(seen["name"], json!(b"workload\0\0"));
    let files = getrlimit(Resource::Nofile);
    assert_eq!(seen["files"], json!({"rlim_cur": files.current, "rlim_max": files.maximum}));

    let groups = Mounted::new("cgroup2", &std::env::temp_dir());
    let own = fs::read_to_string("/proc/self/cgroup").unwrap();
    let own = own.lines().find_map(|line| line.strip_prefix("0::/")).unwrap();
    assert_eq!(seen["cgroup"], fs::metadata(groups.path().join(own)).unwrap().ino());
    let random = BTreeSet::from_iter(items(&seen["random"]).iter().filter_map(Value::as_u64));
    assert!(random.len() >= 7 && random.last() > Some(&(1 << 24)), "{random:?}");
}

fn arrays_must_be_the_kernels() {
    let text = fs::read_to_string("tests/hooks/programs/arrays.sr").unwrap();
    for (right, wrong, complaint) in [
        ("Vec 16 Limit", "Vec 17 Limit", "`rlim` has only 16 items"),
        ("Vec 10 u8", "Vec 2 u32", "declare them as `u8`"),
        ("comm", "pid", "is not an array"),
        ("Vec 6 u64", "Vec 7 u64", "declare it as `Vec 6 u64`"),
    ] {
        let file = tempfile::Builder::new().suffix(".sr").tempfile().unwrap();
        fs::write(&file, text.replace(right, wrong)).unwrap();
        let done =
            finish(&mut Built::from(file.path().to_str().unwrap()).command("--dry-run")).exits(1);
        let said = done.stdout + &done.stderr;
        assert!(said.contains(complaint), "{said}");
    }
}

fn tls_payloads() {
    let long: String = (0..4000).map(|number| format!("{number:04},")).collect();
    let report = Built::from("examples/tls_payloads.sr").trace("", &["tls", "a|b", "", &long]);
    let written = |size, bytes| json!({"pid": report.facts["pid"], "size": size, "bytes": bytes});
    let expected = [written(3, "a\0b"), written(0, ""), written(20_000, &long[..16_000])];
    assert_eq!(report.events("written"), json!(expected));
}

fn http_requests() {
    let built = Built::from("examples/http_requests.sr");
    let headers = format!("Cookie: {}\r\nX-Host: no\r\nHOST: example.org", "c".repeat(700));
    let sent = [&format!("POST /a/b?c HTTP/1.1\r\n{headers}\r\n\r\nbody"), "POST the letter"];
    let expected = json!([{"method": "POST", "path": "/a/b?c", "host": "example.org"}]);
    let report = built.trace("--program encrypted", &["tls", sent[0], sent[1]]);
    assert_eq!(report.events("requests"), expected);

    let (client, server) = pair(1500);
    let attached = server.attach(&built, "--program plain");
    let [near, far] = connect(&client, &server, server.addresses[1], 80, 80);
    sent.iter().for_each(|text| transfer(&near, &far, text.as_bytes()));
    assert_eq!(attached.stop(0).events("requests"), expected);
}

fn signatures() {
    let (client, server) = pair(1500);
    let attached = server.attach(&Built::from("examples/signatures.sr"), "");
    let (sender, to) = (client.udp(client.addresses[0], 0), server.addresses[0]);
    let receiver = server.udp(to, 4000);
    let at_the_end = |text: &[u8]| [&vec![b'-'; 1472 - text.len()], text].concat();
    let bad =
        [at_the_end(b"${JNDI:ldap"), at_the_end(&[0x90; 16]), b"\x13BitTorrent protocol".into()];
    let good = [at_the_end(b"${jndi:lda"), at_the_end(&[0x90; 15]), b" \x13BitTorrent".into()];
    for payload in bad.iter().chain(&good) {
        sender.send_to(payload, (to, 4000)).unwrap();
    }
    good.iter().for_each(|payload| assert_eq!(&receive(&receiver), payload));
    assert_nothing_came(&receiver);
    assert_eq!(attached.stop(0).global("dropped"), 3);
}
