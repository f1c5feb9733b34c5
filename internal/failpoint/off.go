//go:build !failpoints

// Package failpoint lets the fault tests kill or freeze a worker at an exact
// step. It does nothing unless the binary is built with -tags failpoints.
package failpoint

// At marks a step.
func At(string) {}

// Unfenced reports whether commits go out with no fence, to show that the tests notice.
func Unfenced() bool { return false }
