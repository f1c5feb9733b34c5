//go:build failpoints

package failpoint

import (
	"os"
	"strings"
	"syscall"
	"time"
)

// At marks a step. If the file FAILPOINT_FILE holds "<step> kill" or "<step>
// freeze", it removes the file and does that to this process.
func At(step string) {
	path := os.Getenv("FAILPOINT_FILE")
	text, err := os.ReadFile(path)
	action, armed := strings.CutPrefix(string(text), step+" ")
	if err != nil || !armed || os.Remove(path) != nil {
		return
	}
	signal := syscall.SIGKILL
	if action == "freeze" {
		signal = syscall.SIGSTOP
	}
	_ = syscall.Kill(os.Getpid(), signal)
	time.Sleep(100 * time.Millisecond) // the signal may go to another thread first
}

// Unfenced reports whether commits go out with no fence, to show that the tests notice.
func Unfenced() bool { return os.Getenv("FAILPOINT_UNFENCED") != "" }
