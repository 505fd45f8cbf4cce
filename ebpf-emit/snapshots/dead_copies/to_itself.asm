-- A wide copy to itself does nothing. A narrow one clears the upper half.
    move r1, r1
    move32 r1, r1
    move r0, r1
    exit
