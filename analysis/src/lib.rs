//! Part of sysr: static facts about System R programs.
