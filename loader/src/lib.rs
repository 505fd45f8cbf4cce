//! Part of sysr: runs objects in the kernel or a built-in VM.
