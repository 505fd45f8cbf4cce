-- No object may loop.
  L0:
    jump L0
