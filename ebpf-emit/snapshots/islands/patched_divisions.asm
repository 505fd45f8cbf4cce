-- The jump fits as it stands, but not once the kernel has put a check on each division.
    if r1 == 0 jump L0
    9000 times: divide r0, r1
  L0:
    exit
