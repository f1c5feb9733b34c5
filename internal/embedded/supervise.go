package embedded

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
)

// ChildCommand is the hidden command of this program that calls ServeClickHouse with its arguments.
const ChildCommand = "clickhouse-child"

const (
	exitNoEngine = 3                      // the child's exit code if the engine cannot be loaded
	startLimit   = 10 * time.Minute       // for the engine to load its tables and open its ports
	startCheck   = 100 * time.Millisecond // between two looks at the ports while it starts
	portCheck    = 2 * time.Second        // and afterwards
)

// Args returns the arguments of ChildCommand.
func (c *ClickHouse) Args(engine string) []string {
	return []string{engine, c.dir, loopback, strconv.Itoa(c.Port), strconv.Itoa(c.HTTPPort)}
}

// Run keeps the server running until ctx ends. It gives up only if the engine cannot be loaded.
func (c *ClickHouse) Run(ctx context.Context, engine string) error {
	var backoff health.Backoff
	var quietUntil time.Time
	for {
		started := time.Now()
		err := c.runChild(ctx, engine)
		if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == exitNoEngine {
			return fmt.Errorf("%w (%w)", ErrNoEngine, err)
		}
		if time.Since(started) > 10*time.Second {
			backoff = health.Backoff{}
		}
		if ctx.Err() == nil && time.Now().After(quietUntil) {
			slog.Warn("the built-in ClickHouse ended; starting it again", "cause", err)
			quietUntil = time.Now().Add(time.Minute)
		}
		if !health.Sleep(ctx, backoff.Next()) {
			return nil
		}
	}
}

func (c *ClickHouse) runChild(ctx context.Context, engine string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	child := exec.CommandContext(ctx, self, append([]string{ChildCommand}, c.Args(engine)...)...)
	// The child ends when this pipe closes, which the kernel does even after kill -9.
	lifeline, err := child.StdinPipe()
	if err != nil {
		return err
	}
	defer lifeline.Close()
	var said lastWords
	child.Stderr = &said
	child.Env = childEnvironment()
	child.WaitDelay = 2 * time.Second
	child.Cancel = func() error {
		_, err := lifeline.Write([]byte{0})
		return err
	}
	detach(child)
	go func() { stop(c.watchPorts(ctx)) }()
	err = errors.Join(child.Run(), context.Cause(ctx))
	if err == nil {
		return errors.New("it was shut down")
	}
	return fmt.Errorf("%w: %s", err, strings.TrimSpace(said.text))
}

// childEnvironment leaves out this program's settings, since a query can read the engine's environment.
func childEnvironment() []string {
	env := []string{"TERM=dumb"}
	for _, name := range []string{"TZ", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"} {
		if value, isSet := os.LookupEnv(name); isSet {
			env = append(env, name+"="+value)
		}
	}
	return env
}

// watchPorts returns when a port has closed, as after SYSTEM STOP LISTEN, or has never opened.
func (c *ClickHouse) watchPorts(ctx context.Context) error {
	deadline := time.Now().Add(startLimit)
	// The engine opens its ports one right after the other, so either shows that it has started. The looks are
	// frequent until then, since a port that opened and closed between two would leave the long limit in force.
	for !isListening(c.Port) && !isListening(c.HTTPPort) && time.Now().Before(deadline) {
		if !health.Sleep(ctx, startCheck) {
			return nil
		}
	}
	deadline = time.Now().Add(2 * portCheck)
	for health.Sleep(ctx, portCheck) {
		if isListening(c.Port) && isListening(c.HTTPPort) {
			deadline = time.Now().Add(2 * portCheck)
		} else if time.Now().After(deadline) {
			return errors.New("it does not listen on its ports")
		}
	}
	return nil
}

// isListening counts a port as open if it is only slow to answer.
func isListening(port int) bool {
	conn, err := net.DialTimeout("tcp", net.JoinHostPort(loopback, strconv.Itoa(port)), portCheck)
	if err != nil {
		return os.IsTimeout(err)
	}
	_ = conn.Close()
	return true
}

// lastWords keeps the end of what a process wrote.
type lastWords struct{ text string }

func (w *lastWords) Write(p []byte) (int, error) {
	if text := strings.TrimSpace(string(p)); text != "" {
		w.text = record.Cut(text, 500)
	}
	return len(p), nil
}
