//! Decides where each program goes, and finds out all that it can before anything is loaded.

use std::path::Path;

use super::error::{AttachError, Result, cannot, listing};
use super::namespace::PidNamespace;
use super::process::Process;
use super::tc::{Direction, Slot};
use super::uprobe::{self, Breakpoint};
use super::{Attachment, Options, Warning, blind_spots, chain, offload, symbols, sys, tracepoint};
use crate::{AfterPass, Architecture, Error, Hook, HookKind, Object, Program};

pub(super) struct Plan {
    /// Its probes read their arguments where the probed functions take them.
    pub(super) object: Object,
    pub(super) steps: Vec<Step>,
    /// The contents of read-only symbols.
    pub(super) constants: Vec<(String, Vec<u8>)>,
    pub(super) warnings: Vec<Warning>,
}

/// One program in one place.
pub(super) struct Step {
    pub(super) program: Program,
    pub(super) site: Site,
    pub(super) attachment: Attachment,
}

#[derive(Clone)]
pub(super) struct Interface {
    pub(super) name: String,
    pub(super) index: u32,
}

pub(super) enum Site {
    Xdp(Interface),
    Tc(Interface, Slot),
    Socket(Interface),
    /// With a function's name. Whether a probe is of the entry or the return is in the program.
    Kprobe(String),
    /// fentry or fexit, with a function's name.
    Trampoline(String),
    Tracepoint {
        category: String,
        name: String,
    },
    RawTracepoint(String),
    Uprobe(Breakpoint),
}

type Chosen<'a> = (&'a Program, &'a Hook);

impl Plan {
    pub(super) fn new(
        object: &Object,
        options: &Options,
        process: Option<&Process>,
    ) -> Result<Self> {
        let chosen = choose(object, &options.programs)?;
        check_sharing(&chosen)?;
        check_binaries(&chosen, options)?;
        let interfaces = find_interfaces(&chosen, &options.interfaces)?;
        let mut plan = Self {
            object: object.clone(),
            steps: Vec::new(),
            constants: Vec::new(),
            warnings: Vec::new(),
        };
        for (program, hook) in chosen {
            let sites = check_architecture(object, hook.kind)
                .and_then(|()| plan.note_blind_spots((program, hook), process))
                .and_then(|()| plan.sites((program, hook), &interfaces, options, process));
            for (site, target) in sites.map_err(|error| error.of(&program.name))? {
                if let Site::Tc(on, slot) = &site {
                    plan.warnings.extend(chain::warnings(
                        &program.name,
                        on,
                        *slot,
                        options.tc_mode,
                    ));
                }
                if let Site::Xdp(on) | Site::Tc(on, _) | Site::Socket(on) = &site {
                    plan.warnings.extend(offload::warnings(&program.name, hook, on));
                }
                let (name, hook) = (program.name.clone(), hook.kind.to_string());
                let attachment = Attachment { name, hook, target };
                plan.steps.push(Step { program: program.clone(), site, attachment });
            }
        }
        if let (Some(symbol), Some(process)) = (object.traced_process_symbol(), process) {
            plan.constants.push((symbol.into(), process.identity(object)?));
        }
        if let (Some(symbol), Some(own)) =
            (object.pid_namespace_symbol(), PidNamespace::own_if_nested())
        {
            plan.constants.push((symbol.into(), own.words()));
        }
        if plan.steps.iter().any(|step| step.program.traces()) {
            plan.warnings.extend(process.and_then(blind_spots::of_process));
            for (name, declared, bits) in object.narrow_kernel_fields() {
                plan.warnings.push(Warning::narrow_field(&name, declared, bits));
            }
        }
        Ok(plan)
    }

    fn note_blind_spots(
        &mut self,
        (program, hook): Chosen<'_>,
        process: Option<&Process>,
    ) -> Result<()> {
        if program.traces() {
            self.warnings.extend(blind_spots::of_program(&self.object, (program, hook), process)?);
        }
        Ok(())
    }

    /// Each with its name for people.
    fn sites(
        &mut self,
        (program, hook): Chosen<'_>,
        interfaces: &[Interface],
        options: &Options,
        process: Option<&Process>,
    ) -> Result<Vec<(Site, String)>> {
        let target = hook.target.as_deref().unwrap_or_default();
        let only = |site| vec![(site, target.to_owned())];
        let is_rival = |step: &&Step| step.program.hook().is_some_and(|it| it.kind == hook.kind);
        let position = self.steps.iter().filter(is_rival).count() / interfaces.len().max(1);
        let slot = |direction| Slot { direction, position, pass: hook.after_pass() };
        let on_each = |site: &dyn Fn(Interface) -> Site| {
            interfaces.iter().map(|on| (site(on.clone()), on.name.clone())).collect()
        };
        let malformed = || AttachError::plain(format!("its target `{target}` is malformed"));
        if target.contains('\0') {
            return Err(malformed());
        }
        Ok(match hook.kind {
            HookKind::Xdp => on_each(&Site::Xdp),
            HookKind::TcIngress => on_each(&|on| Site::Tc(on, slot(Direction::Ingress))),
            HookKind::TcEgress => on_each(&|on| Site::Tc(on, slot(Direction::Egress))),
            HookKind::Socket => on_each(&Site::Socket),
            HookKind::Kprobe | HookKind::Kretprobe => {
                symbols::require_probes("kprobe", ", or a tracepoint instead")?;
                only(Site::Kprobe(target.into()))
            }
            HookKind::Fentry | HookKind::Fexit => only(Site::Trampoline(target.into())),
            HookKind::RawTracepoint => only(Site::RawTracepoint(target.into())),
            HookKind::Tracepoint => {
                let (category, name) = target.split_once('/').ok_or_else(malformed)?;
                let format = tracepoint::Format::read(category, name)?;
                let located = format.locate_all(&hook.fields)?;
                self.object = self.object.with_fields_at(program, &located).map_err(Error::from)?;
                for (field, located) in hook.fields.iter().zip(located) {
                    self.constants.push((field.symbol.clone(), located.bytes()));
                    let widths = field.narrow_bits.zip(format.bits(&field.name));
                    if let Some((declared, bits)) =
                        widths.filter(|(declared, bits)| declared < bits)
                    {
                        let name = format!("{target}.{}", field.name);
                        self.warnings.push(Warning::narrow_field(&name, declared, bits));
                    }
                }
                only(Site::Tracepoint { category: category.into(), name: name.into() })
            }
            HookKind::Uprobe | HookKind::Uretprobe => {
                symbols::require_probes("uprobe", "")?;
                let (named, symbol) = target.rsplit_once(':').ok_or_else(malformed)?;
                let given = |name| options.binaries.iter().rfind(|(of, _)| of.as_ref() == name);
                let given = given(Some(&program.name)).or_else(|| given(None));
                let request = uprobe::Request {
                    file: given.map_or(Path::new(named), |given| &given.1),
                    symbol,
                    is_return: hook.kind == HookKind::Uretprobe,
                    reads_registers: self.object.reads_registers(program),
                    process,
                    mode: options.uprobe_mode,
                };
                let placement = request.place(&mut self.warnings)?;
                if let Some(offsets) = placement.argument_offsets {
                    self.object =
                        self.object.with_arguments_at(program, offsets).map_err(Error::from)?;
                }
                let named = |breakpoint: Breakpoint| {
                    let target = breakpoint.target.clone();
                    (Site::Uprobe(breakpoint), target)
                };
                placement.breakpoints.into_iter().map(named).collect()
            }
        })
    }
}

fn choose<'a>(object: &'a Object, names: &[String]) -> Result<Vec<Chosen<'a>>> {
    let hooks = object.programs().iter().filter_map(|program| Some((program, program.hook()?)));
    let mut hooks: Vec<_> = hooks.collect();
    if hooks.is_empty() {
        return Err(AttachError::new(
            "the object has no program to attach",
            "give a function a hook, such as `@xdp` or `@tracepoint`; `sysr-load run` runs `main`",
        ));
    }
    let known = || hooks.iter().map(|(program, _)| &program.name);
    if let Some(name) = names.iter().find(|&name| known().all(|known| known != name)) {
        return Err(AttachError::new(
            format!("the object has no hook named `{name}`"),
            format!("pass `--program` one of: {}", listing(known())),
        ));
    }
    hooks.retain(|(program, _)| names.is_empty() || names.contains(&program.name));
    Ok(hooks)
}

/// The kernel takes one XDP program, and would never run a TC program after one that accepts.
fn check_sharing(chosen: &[Chosen<'_>]) -> Result<()> {
    for kind in [HookKind::Xdp, HookKind::TcIngress, HookKind::TcEgress] {
        let rivals: Vec<_> = chosen.iter().filter(|(_, hook)| hook.kind == kind).collect();
        let Some(((last, _), earlier)) = rivals.split_last() else { continue };
        let ends_chain = |(_, hook): &&&Chosen<'_>| hook.after_pass() == AfterPass::Accept;
        let Some((hiding, _)) = earlier.iter().find(ends_chain) else { continue };
        let names = listing(rivals.iter().map(|(program, _)| &program.name));
        let choose = format!("pass `--program` one of: {names}");
        return Err(match kind {
            HookKind::Xdp => AttachError::new(
                format!("an interface takes one {kind} program, and there are {}", rivals.len()),
                choose,
            ),
            _ => AttachError::new(
                format!(
                    "only one {kind} program can accept, the last: `{}` would hide packets from `{}`",
                    hiding.name, last.name
                ),
                format!("give it `pass = Next`, or {choose}"),
            ),
        });
    }
    Ok(())
}

fn check_binaries(chosen: &[Chosen<'_>], options: &Options) -> Result<()> {
    let is_user_probe = |hook: &Hook| matches!(hook.kind, HookKind::Uprobe | HookKind::Uretprobe);
    let probes = chosen.iter().filter(|(_, hook)| is_user_probe(hook));
    let probes: Vec<_> = probes.map(|(program, _)| &program.name).collect();
    for (program, _) in &options.binaries {
        match program {
            _ if probes.is_empty() => {
                let cause = "`--binary` is for uprobes, and none is being attached";
                return Err(AttachError::new(cause, "leave it out"));
            }
            Some(name) if !probes.contains(&name) => {
                return Err(AttachError::new(
                    format!("`--binary` names `{name}`, which is not a uprobe being attached"),
                    format!("name one of: {}", listing(probes)),
                ));
            }
            _ => {}
        }
    }
    Ok(())
}

fn find_interfaces(chosen: &[Chosen<'_>], names: &[String]) -> Result<Vec<Interface>> {
    let refuse = |cause: String| {
        let known = sys::interfaces().map_err(cannot("list the interfaces"))?;
        let known = listing(known.into_iter().map(|(name, _)| name));
        Err(AttachError::new(cause, format!("pass `--iface` one of: {known}")))
    };
    match (chosen.iter().find(|(_, hook)| hook.kind.takes_packet()), names) {
        (Some((program, _)), []) => {
            return refuse(format!("`{}` needs an interface", program.name));
        }
        (None, [_, ..]) => {
            let cause = "`--iface` is for packet programs, and none is being attached";
            return Err(AttachError::new(cause, "leave it out"));
        }
        _ => {}
    }
    let mut interfaces: Vec<Interface> = Vec::new();
    for name in names {
        let Some(index) = sys::interface_index(name) else {
            return refuse(format!("there is no interface `{name}`"));
        };
        if !sys::is_ethernet(index).map_err(cannot(format!("examine `{name}`")))? {
            return Err(AttachError::new(
                format!("packets on `{name}` have no Ethernet header, so they would be misread"),
                "choose an interface that `ip link` shows as `link/ether` or `link/loopback`",
            ));
        }
        if interfaces.iter().all(|known| known.index != index) {
            interfaces.push(Interface { name: name.clone(), index });
        }
    }
    Ok(interfaces)
}

/// Probes read registers, whose places are fixed when the object is built.
fn check_architecture(object: &Object, kind: HookKind) -> Result<()> {
    let reads_registers = kind.context() == sysr_kernel::Context::Registers;
    match (object.architecture().filter(|_| reads_registers), Architecture::host()) {
        (Some(built), Some(host)) if built != host => Err(AttachError::new(
            format!("it reads the registers of {built}, and this machine is {host}"),
            format!("build the object again with `--target {host}`"),
        )),
        (Some(built), None) => Err(AttachError::new(
            format!("it reads the registers of {built}, which this machine is not"),
            "use a tracepoint, a raw tracepoint or fentry, which read no registers",
        )),
        _ => Ok(()),
    }
}
