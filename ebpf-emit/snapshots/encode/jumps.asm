-- An offset counts words from the next instruction, so the constant counts twice.
    if r1 == 0 jump L0
    if r1 != r2 jump L0
    if32 r1 < 5 jump L0
    if r1 >= 5 jump L0
    if r1 s<= r2 jump L0
    if r1 s> -1 jump L0
    jump L0
    move r0, 0x100000000
  L0:
    exit
