// Calls functions with known arguments. The recursions outgrow their stacks several times, and
// their frames have the three sizes for which Go checks the stack in different ways.
package main

//go:noinline
func six(a, b, c, d, e, f int) int { return a + b + c + d + e + f }

//go:noinline
func greet(name string) int { return len(name) }

//go:noinline
func small(n int) int {
	if n == 0 {
		return 0
	}
	return small(n-1) + 1
}

//go:noinline
func medium(n int) int {
	var pad [100]int
	if n > 0 {
		pad[n%100] = medium(n - 1)
	}
	return pad[n%7]
}

//go:noinline
func large(n int) int {
	var pad [1000]int
	if n > 0 {
		pad[n%1000] = large(n - 1)
	}
	return pad[n%7]
}

func main() {
	six(11, 22, 33, 44, 55, 66)
	greet(string([]byte("gopher")))
	for _, recursion := range []func(int) int{small, medium, large} {
		done := make(chan int)
		go func(run func(int) int) { done <- run(499) }(recursion)
		<-done
	}
}
