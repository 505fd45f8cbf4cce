-- An offset that does not fit is refused, and never cut short.
    jump L0
    32768 times: add r0, 1
  L0:
    exit
