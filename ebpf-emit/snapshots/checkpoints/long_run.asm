-- Without two jumps early in the run, each path into L0 would walk all of it.
    if r1 == 0 jump L0
    add r1, 1
  L0:
    300 times: add r0, 1
    exit
