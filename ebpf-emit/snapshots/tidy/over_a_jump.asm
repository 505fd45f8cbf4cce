-- A branch over a jump is turned round.
    move32 r0, 0
    if r1 < 5 jump L0
    jump L1
  L0:
    move32 r0, 1
  L1:
    exit
