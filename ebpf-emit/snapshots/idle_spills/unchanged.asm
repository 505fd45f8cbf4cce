-- The first spill stores what the slot holds. The second follows a join at which r1 may differ.
    fill r1, [r10-8]
    if r1 == 0 jump L0
    spill [r10-8], r1
    add r1, 1
L0:
    spill [r10-8], r1
    fill r0, [r10-8]
    exit
