//! The kernel's helper functions that compiled programs call.

macro_rules! helpers {
    ($($helper:ident = $number:literal, $name:literal;)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Helper {
            $($helper),+
        }

        impl Helper {
            pub(crate) fn numbered(number: i32) -> Option<Self> {
                match number {
                    $($number => Some(Self::$helper),)+
                    _ => None,
                }
            }

            pub(super) fn name(self) -> &'static str {
                match self {
                    $(Self::$helper => $name),+
                }
            }
        }
    };
}

helpers! {
    MapLookupElem = 1, "bpf_map_lookup_elem";
    MapUpdateElem = 2, "bpf_map_update_elem";
    MapDeleteElem = 3, "bpf_map_delete_elem";
    KtimeGetNs = 5, "bpf_ktime_get_ns";
    GetSmpProcessorId = 8, "bpf_get_smp_processor_id";
    L4CsumReplace = 11, "bpf_l4_csum_replace";
    GetCurrentPidTgid = 14, "bpf_get_current_pid_tgid";
    GetCurrentUidGid = 15, "bpf_get_current_uid_gid";
    GetCurrentComm = 16, "bpf_get_current_comm";
    SkbLoadBytes = 26, "bpf_skb_load_bytes";
    GetCurrentTask = 35, "bpf_get_current_task";
    SkbPullData = 39, "bpf_skb_pull_data";
    ProbeReadUser = 112, "bpf_probe_read_user";
    ProbeReadKernel = 113, "bpf_probe_read_kernel";
    ProbeReadUserStr = 114, "bpf_probe_read_user_str";
    ProbeReadKernelStr = 115, "bpf_probe_read_kernel_str";
    GetNsCurrentPidTgid = 120, "bpf_get_ns_current_pid_tgid";
    RingbufOutput = 130, "bpf_ringbuf_output";
    GetFuncArg = 183, "bpf_get_func_arg";
    GetFuncRet = 184, "bpf_get_func_ret";
}
