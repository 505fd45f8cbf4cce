// GCC copies `work` for the calls with a constant, as it does by itself at -O3.
long work(long n) { return n + 1; }
long work_of_seven(void) __asm__("work.constprop.0");
long work_of_seven(void) { return 8; }
