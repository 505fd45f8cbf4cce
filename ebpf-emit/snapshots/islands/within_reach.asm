-- This much needs no island.
    if r1 == 0 jump L0
    32000 times: add r0, r1
  L0:
    exit
