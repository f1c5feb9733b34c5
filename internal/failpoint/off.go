//go:build !failpoints

package failpoint

// At marks a step.
func At(string) {}

// Unfenced reports whether commits go out with no fence, to show that the tests notice.
func Unfenced() bool { return false }
