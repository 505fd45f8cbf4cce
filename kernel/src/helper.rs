//! The kernel's helper functions that compiled programs call.

use crate::table::table;
use crate::{Context, HookKind};
use Callers::{All, Classifiers, Locking, SocketBuffers, Tracing, Trampolines, Xdp};
use HelperParameter::{Input, Map, Number, Output, Size};
use SideEffect::{ChangesMap, MovesPacket};

#[derive(Debug)]
pub struct HelperFacts {
    /// `enum bpf_func_id`
    pub number: i32,
    /// As C programs and the verifier's log spell it.
    pub name: &'static str,
    pub parameters: &'static [HelperParameter],
    pub returns: Returns,
    pub callers: Callers,
    /// What it changes, apart from its outputs.
    pub effect: Option<SideEffect>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HelperParameter {
    Context,
    Map,
    Number,
    /// A pointer to memory that the helper reads.
    Input,
    /// A pointer to memory that the helper fills.
    Output,
    /// How many bytes the pointer before it has. The verifier must know a bound on it.
    Size,
}

/// What the verifier knows of a helper's result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Returns {
    /// It knows nothing.
    Number,
    /// Zero or a negative `errno`, of which it knows nothing either.
    Status,
    /// A number whose range it narrows (`do_refine_retval_range`).
    Bounded,
    /// A pointer to a map's value or to room in a ring, or null.
    MapValue,
    Nothing,
}

/// The programs in which sysr uses a helper. The kernel may allow it in more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Callers {
    All,
    Tracing,
    Trampolines,
    Classifiers,
    SocketBuffers,
    /// Those that may take a spin lock. No one of them can interrupt another on its CPU.
    Locking,
    Xdp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SideEffect {
    /// It adds, replaces or removes an entry of the map that it is given.
    ChangesMap,
    /// It may write or move the packet's bytes, so the verifier forgets every pointer to them.
    MovesPacket,
}

const CONTEXT: HelperParameter = HelperParameter::Context;

const fn helper(
    (number, name): (i32, &'static str),
    parameters: &'static [HelperParameter],
    returns: Returns,
    callers: Callers,
) -> HelperFacts {
    HelperFacts { number, name, parameters, returns, callers, effect: None }
}

/// One that only gives a number.
const fn source(id: (i32, &'static str), callers: Callers) -> HelperFacts {
    helper(id, &[], Returns::Number, callers)
}

/// One that gives zero if it succeeds.
const fn action(
    id: (i32, &'static str),
    parameters: &'static [HelperParameter],
    callers: Callers,
) -> HelperFacts {
    helper(id, parameters, Returns::Status, callers)
}

impl HelperFacts {
    const fn that(self, effect: SideEffect) -> Self {
        Self { effect: Some(effect), ..self }
    }
}

/// The destination, its size, and the address to read from.
const READ: &[HelperParameter] = &[Output, Size, Number];

table! {
    pub enum Helper: HelperFacts {
        MapLookup => helper((1, "bpf_map_lookup_elem"), &[Map, Input], Returns::MapValue, All),
        MapUpdate =>
            action((2, "bpf_map_update_elem"), &[Map, Input, Input, Number], All).that(ChangesMap),
        MapDelete => action((3, "bpf_map_delete_elem"), &[Map, Input], All).that(ChangesMap),
        Time => source((5, "bpf_ktime_get_ns"), All),
        Random => source((7, "bpf_get_prandom_u32"), All),
        Cpu => helper((8, "bpf_get_smp_processor_id"), &[], Returns::Bounded, All),
        StorePacketBytes =>
            action((9, "bpf_skb_store_bytes"), &[CONTEXT, Number, Input, Size, Number], Classifiers)
                .that(MovesPacket),
        ReplaceTransportChecksum => action(
            (11, "bpf_l4_csum_replace"),
            &[CONTEXT, Number, Number, Number, Number],
            Classifiers,
        )
        .that(MovesPacket),
        PidAndTid => source((14, "bpf_get_current_pid_tgid"), Tracing),
        UidAndGid => source((15, "bpf_get_current_uid_gid"), Tracing),
        Command => action((16, "bpf_get_current_comm"), &[Output, Size], Tracing),
        LoadPacketBytes =>
            action((26, "bpf_skb_load_bytes"), &[CONTEXT, Number, Output, Size], SocketBuffers),
        CurrentTask => source((35, "bpf_get_current_task"), Tracing),
        PullPacket =>
            action((39, "bpf_skb_pull_data"), &[CONTEXT, Number], Classifiers).that(MovesPacket),
        // It gives the new sum.
        AddToDeviceSum =>
            helper((40, "bpf_csum_update"), &[CONTEXT, Number], Returns::Number, Classifiers),
        Cgroup => source((80, "bpf_get_current_cgroup_id"), Tracing),
        SpinLock => helper((93, "bpf_spin_lock"), &[Input], Returns::Nothing, Locking),
        SpinUnlock => helper((94, "bpf_spin_unlock"), &[Input], Returns::Nothing, Locking),
        ReadUser => action((112, "bpf_probe_read_user"), READ, Tracing),
        ReadKernel => action((113, "bpf_probe_read_kernel"), READ, Tracing),
        ReadUserStr => helper((114, "bpf_probe_read_user_str"), READ, Returns::Bounded, Tracing),
        ReadKernelStr =>
            helper((115, "bpf_probe_read_kernel_str"), READ, Returns::Bounded, Tracing),
        PidInNamespace =>
            action((120, "bpf_get_ns_current_pid_tgid"), &[Number, Number, Output, Size], Tracing),
        RingOutput => action((130, "bpf_ringbuf_output"), &[Map, Input, Size, Number], All),
        RingReserve =>
            helper((131, "bpf_ringbuf_reserve"), &[Map, Number, Number], Returns::MapValue, All),
        RingSubmit => helper((132, "bpf_ringbuf_submit"), &[Input, Number], Returns::Nothing, All),
        RingDiscard => helper((133, "bpf_ringbuf_discard"), &[Input, Number], Returns::Nothing, All),
        FunctionArgument =>
            action((183, "bpf_get_func_arg"), &[CONTEXT, Number, Output], Trampolines),
        FunctionResult => action((184, "bpf_get_func_ret"), &[CONTEXT, Output], Trampolines),
        LoadXdpBytes => action((189, "bpf_xdp_load_bytes"), &[CONTEXT, Number, Output, Size], Xdp),
        StoreXdpBytes =>
            action((190, "bpf_xdp_store_bytes"), &[CONTEXT, Number, Input, Size], Xdp),
    }
}

impl Helper {
    pub fn numbered(number: i32) -> Option<Self> {
        Self::ALL.into_iter().find(|helper| helper.facts().number == number)
    }

    pub fn has_effect(self, effect: SideEffect) -> bool {
        self.facts().effect == Some(effect)
    }
}

impl Callers {
    /// With no hook it is `main`, which the kernel runs as a classifier.
    pub fn include(self, hook: Option<HookKind>) -> bool {
        let context = hook.map_or(Context::Classifier, |hook| hook.facts().context);
        match self {
            All => true,
            Tracing => context.packet().is_none(),
            Trampolines => context == Context::Trampoline,
            Xdp => context == Context::Xdp,
            Classifiers => context == Context::Classifier,
            SocketBuffers => matches!(context, Context::Classifier | Context::Socket),
            Locking => matches!(context, Context::Classifier | Context::Xdp),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_helper_has_a_number_of_its_own() {
        for helper in Helper::ALL {
            assert_eq!(Helper::numbered(helper.facts().number), Some(helper));
        }
    }

    #[test]
    fn a_size_follows_the_pointer_that_it_measures() {
        for helper in Helper::ALL {
            let parameters = helper.facts().parameters;
            assert!(parameters.len() <= 5 && parameters.first() != Some(&Size), "{helper:?}");
            for pair in parameters.windows(2).filter(|pair| pair[1] == Size) {
                assert!(matches!(pair[0], Input | Output), "{helper:?}");
            }
        }
    }
}
