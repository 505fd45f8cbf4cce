-- More far branches than a small island holds each get their ending behind them.
    701 times: if r1 == 0 jump L1#
    12000 times: add r0, 1
    exit
    701 times: L1#:; move32 r0, 1; exit
