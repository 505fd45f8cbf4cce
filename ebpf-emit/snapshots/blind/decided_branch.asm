-- On each path into L0 the verifier knows r2, and would decide the second branch.
    move32 r0, 0
    move32 r2, 1
    if r1 == 0 jump L0
    move32 r2, 2
  L0:
    if r2 == 1 jump L1
    move32 r0, 1
  L1:
    exit
