//! The ids of the current process and thread, as the loader's PID namespace numbers them.

use super::Operations;
use crate::graph::{Area, Binary, BlockId, Helper, HelperArgument, Relation, Size, Term};
use sysr_kernel::FOREIGN_TASK_IDS;

impl Operations<'_, '_> {
    /// The process's id above the thread's, as `Helper::PidAndTid` gives them. In the first
    /// namespace the loader names none, and the verifier deletes all but that call.
    pub(super) fn task_ids(&mut self) -> Option<Term> {
        let zero = Term::constant(0);
        let global = self.builder.helper(Helper::PidAndTid, Vec::new());
        let mut blocks = Vec::new();
        let inode = self.load(Area::PidNamespace.at(8), Size::Double);
        self.follow_if(inode, Relation::UNEQUAL, zero, &mut blocks)?;
        let device = self.load(Area::PidNamespace.at(0), Size::Double);
        let (known, foreign) = self.ask_ids_in_namespace(device, inode);

        self.builder.current = known;
        let local = self.load(Area::Transfer.at(0), Size::Double);
        blocks.push(self.builder.current);

        self.builder.current = foreign;
        // The idle task is 0 in every namespace.
        let is_busy = self.builder.test(global, Relation::UNEQUAL, zero);
        let both_halves = u64::from(FOREIGN_TASK_IDS) << 32 | u64::from(FOREIGN_TASK_IDS);
        let shift = self.builder.wide_by(Binary::Multiply, is_busy, both_halves);
        let shifted = self.builder.wide(Binary::Add, global, shift);
        blocks.push(self.builder.current);

        self.builder.join(&blocks);
        Some(self.builder.choose(&blocks, &[(0, global), (1, local), (2, shifted)]))
    }

    /// Gives the blocks for a task that lives in the namespace, and for any other. In the first,
    /// the transfer area starts with `struct bpf_pidns_info`: the thread's id, then the process's.
    fn ask_ids_in_namespace(&mut self, device: Term, inode: Term) -> (BlockId, BlockId) {
        let (ids, size) = (Area::Transfer.at(0), 8);
        let arguments = vec![
            HelperArgument::Number(device),
            HelperArgument::Number(inode),
            HelperArgument::Memory(ids, size),
            HelperArgument::constant(size),
        ];
        self.builder.try_helper(Helper::PidInNamespace, arguments)
    }
}
