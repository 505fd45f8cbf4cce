-- Each size of access, the stack's slots, and the atomic operations.
    load8 r0, [r1+1]
    load16 r2, [r1+2]
    store32 [r1+4], r2
    store64 [r1-8], 7
    spill [r10-16], r6
    fill r6, [r10-16]
    atomic add64 [r1+0], r0
    atomic exchange [r1+8], r2
    exit
