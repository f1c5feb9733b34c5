// Package failpoint lets the fault tests kill or freeze a worker at an exact
// step. It does nothing unless the binary is built with -tags failpoints.
package failpoint
