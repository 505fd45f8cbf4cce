-- With too many branches put aside after them, the first two let their short way go first.
    7170 times: if r1 == 0 jump L0
    move32 r0, 1
  L0:
    exit
