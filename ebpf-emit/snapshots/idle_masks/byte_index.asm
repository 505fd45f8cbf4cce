-- The first mask is idle. Linux 6.1 needs the second, since it knows nothing of an exclusive or.
    load8 r2, [r1+0]
    shiftleft r2, 2
    move r3, r2
    and r2, 1023
    add r2, pointer r1
    load8 r2, [r2+0]
    xor r3, r2
    and r3, 1023
    add r3, pointer r1
    load8 r0, [r3+0]
    exit
