-- A jump too far for 16 bits hops over islands, and the straight path jumps round them.
    if r1 == 0 jump L0
    40000 times: add r0, r1
  L0:
    exit
