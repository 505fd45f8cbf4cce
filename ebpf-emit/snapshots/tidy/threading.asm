-- A jump to a jump goes straight to the end, and what nothing reaches any more is dropped.
    move32 r0, 0
    if r1 == 0 jump L0
    move32 r0, 1
    exit
  L0:
    jump L1
    move32 r0, 2
  L1:
    exit
