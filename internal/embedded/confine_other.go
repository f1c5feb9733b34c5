//go:build !linux || noengine

package embedded

// CanConfine reports whether this system can keep the engine from reading other files than its own.
func CanConfine() bool { return false }
