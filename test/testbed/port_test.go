package testbed

import (
	"fmt"
	"os"
	"strconv"
	"testing"
)

func TestAnotherProcessIsNotGivenAPortWhoseServerIsDown(t *testing.T) {
	// The test runs itself as the other process, whose search starts at the port that is taken.
	if taken, err := strconv.Atoi(os.Getenv("TAKEN_PORT")); err == nil {
		ports.next = taken - firstPort
		if Port() == taken {
			t.Fatalf("both processes were given port %d", taken)
		}
		return
	}
	self, err := os.Executable()
	Must(t, err)
	RunProgram(t, self, []string{fmt.Sprint("TAKEN_PORT=", Port())}, "", "-test.run", t.Name()).OK(t)
}
