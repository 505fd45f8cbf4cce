-- Both widths and both kinds of operand. A 64-bit constant takes two words.
    move r0, r1
    move32 r2, -1
    move r3, 0x123456789abcdef0
    add r0, 7
    subtract32 r0, r2
    multiply r0, r3
    divide r0, 3
    remainder r0, r1
    and r0, 255
    or r0, r1
    xor r0, r2
    shiftleft r0, 1
    shiftright r0, 2
    shiftrightsigned r0, 3
    swap16 r0
    exit
