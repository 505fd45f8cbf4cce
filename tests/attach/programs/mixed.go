// Calls a C function and a Go function of one executable.
package main

// static __attribute__((noipa)) long in_c(long a, long b) { return a - b; }
import "C"

//go:noinline
func inGo(a, b int) int { return a - b }

func main() {
	C.in_c(9, 2)
	inGo(30, 4)
}
