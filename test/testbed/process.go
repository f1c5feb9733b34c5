// Package testbed runs the real program and real servers for tests, all on loopback.
package testbed

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"fleetfilter/internal/embedded"
)

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Root returns the repository's folder.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..")
}

// Eventually waits until check returns nil.
func Eventually(t testing.TB, limit time.Duration, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(limit); ; time.Sleep(40 * time.Millisecond) {
		if err := check(); err == nil {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", limit, err)
		}
	}
}

// Unless returns an error unless a condition holds.
func Unless(holds bool, format string, args ...any) error {
	if holds {
		return nil
	}
	return fmt.Errorf(format, args...)
}

// Process is a program that can be killed and started again. It ends with the test.
type Process struct {
	t    testing.TB
	argv []string
	Env  []string
	log  string
	cmd  *exec.Cmd
	done chan struct{}
}

// Start starts a program with only the given settings.
func Start(t testing.TB, env []string, argv ...string) *Process {
	t.Helper()
	p := &Process{t: t, argv: argv, Env: env, log: filepath.Join(t.TempDir(), "log")}
	p.Start()
	t.Cleanup(func() {
		p.Kill()
		log := p.Log()
		// A process that is started again would hide these.
		for _, sign := range []string{"WARNING: DATA RACE", "\npanic: ", "\nfatal error: "} {
			if _, after, found := strings.Cut(log, sign); found {
				t.Errorf("%s%.3000s", sign, after)
			}
		}
		if t.Failed() && !slices.Contains(argv, embedded.ChildCommand) && filepath.Base(argv[0]) != "nats-server" {
			t.Logf("the log of %s ends:\n%s", filepath.Base(argv[0]), log[max(0, len(log)-900):])
		}
	})
	return p
}

func environment(settings []string) []string {
	var env []string
	for _, name := range []string{"PATH", "HOME", "XDG_CACHE_HOME", "CHDB_LIB_PATH", "TMPDIR"} {
		env = append(env, name+"="+os.Getenv(name))
	}
	return append(env, settings...)
}

// Start starts the program again, unless it runs.
func (p *Process) Start() {
	p.t.Helper()
	if p.Running() {
		return
	}
	log, err := os.OpenFile(p.log, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	Must(p.t, err)
	defer log.Close()
	cmd := exec.Command(p.argv[0], p.argv[1:]...)
	done := make(chan struct{})
	cmd.Env = environment(p.Env)
	cmd.Stdout = log
	cmd.Stderr = log
	cmd.Dir = filepath.Dir(p.log)
	_, err = cmd.StdinPipe() // the built-in ClickHouse lives as long as this is open
	Must(p.t, err)
	Must(p.t, cmd.Start())
	p.cmd = cmd
	p.done = done
	go func() {
		_ = cmd.Wait()
		close(done)
	}()
}

// Running reports whether the program has yet to end.
func (p *Process) Running() bool {
	select {
	case <-p.done:
		return false
	default:
		return p.done != nil
	}
}

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal. After SIGSTOP it waits, since on a busy machine some threads go on for a while.
func (p *Process) Signal(s syscall.Signal) {
	if err := p.cmd.Process.Signal(s); err != nil || s != syscall.SIGSTOP {
		return
	}
	for deadline := time.Now().Add(Patience); p.hasActiveThread() && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
}

func (p *Process) hasActiveThread() bool {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", p.PID()))
	return slices.ContainsFunc(threads, func(path string) bool {
		status, _ := os.ReadFile(path)
		return activeState.Match(status)
	})
}

// activeState matches the status of a thread that is running or sleeping, and so neither stopped nor ended.
var activeState = regexp.MustCompile(`(?m)^State:\s+[RSD]`)

// Kill is kill -9.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.done
}

// Restart is kill -9 and a new start.
func (p *Process) Restart() {
	p.Kill()
	p.Start()
}

// Stop sends SIGTERM, and wants a clean exit within ten seconds.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	select {
	case <-p.done:
	case <-time.After(10 * time.Second):
		p.t.Fatal("the process still runs 10 s after SIGTERM")
	}
	if !p.cmd.ProcessState.Success() {
		p.t.Fatalf("the process ended with %v", p.cmd.ProcessState)
	}
}

// Log returns all that the program has printed.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.log)
	return string(text)
}

// AwaitLog waits until the log holds a text.
func (p *Process) AwaitLog(text string) {
	p.t.Helper()
	Eventually(p.t, Patience, func() error { return Unless(strings.Contains(p.Log(), text), "the log lacks %q", text) })
}

// Patience is how long a test waits for what should take a moment.
const Patience = time.Minute

// Output is what a command printed.
type Output struct {
	Stdout, Stderr string
	Err            error
}

// Run runs a command of the program to its end.
func Run(t testing.TB, env []string, stdin string, args ...string) Output {
	t.Helper()
	return RunProgram(t, Processor(t), env, stdin, args...)
}

// RunProgram runs any program to its end.
func RunProgram(t testing.TB, program string, env []string, stdin string, args ...string) Output {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 5*Patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = environment(env)
	cmd.Stdin = strings.NewReader(stdin)
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	cmd.Dir = t.TempDir()
	err := cmd.Run()
	return Output{stdout.String(), stderr.String(), err}
}

// OK returns the standard output of a command that must have succeeded.
func (o Output) OK(t testing.TB) string {
	t.Helper()
	if o.Err != nil {
		t.Fatalf("%v\n%s%s", o.Err, o.Stdout, o.Stderr)
	}
	return o.Stdout
}

// File writes a file in a new folder, and returns its path.
func File(t testing.TB, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	Must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
