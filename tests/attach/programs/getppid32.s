# A 32-bit x86 program. It prints a line, reads once, and calls getppid, which is 64 there.
.globl _start
_start:
    push $'\n'
    mov %esp, %ecx
    mov $1, %edx
    mov $4, %eax
    mov $1, %ebx
    int $0x80
    mov $3, %eax
    mov $0, %ebx
    int $0x80
    mov $64, %eax
    int $0x80
    mov $1, %eax
    int $0x80
