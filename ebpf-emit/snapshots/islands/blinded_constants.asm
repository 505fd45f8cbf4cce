-- Each constant may be blinded, and its instruction then takes three words.
    if r1 == 0 jump L0
    11000 times: add r0, 1
  L0:
    exit
