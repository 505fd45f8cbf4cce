-- An argument can turn the branch both ways already.
    move32 r0, 0
    if r1 == 0 jump L0
    move32 r0, 1
  L0:
    exit
