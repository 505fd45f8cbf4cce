-- r6 is saved and restored while it holds nothing. The copy to r0 is read, and stays.
    spill [r10-8], r6
    move r6, r1
    move r0, r6
    fill r6, [r10-8]
    exit
