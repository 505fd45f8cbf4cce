-- Walking this run again costs little.
    if r1 == 0 jump L0
    add r1, 1
  L0:
    30 times: add r0, 1
    exit
