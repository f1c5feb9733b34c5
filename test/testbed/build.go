package testbed

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/gofrs/flock"
)

// The commits of the releases, whose stored data every later one must open.
const (
	FirstRelease  = "e61bfca"
	SecondRelease = "c4be3ff"
)

// OldestNATS is a server of the oldest line that the product supports.
const OldestNATS = "v2.12.15"

var built sync.Map

// buildOnce makes a program once per test binary, and returns its path. A lock keeps other test binaries out meanwhile.
func buildOnce(t testing.TB, name string, build func(path string) error) string {
	t.Helper()
	path := filepath.Join(Root(), "bin", "test", name)
	once, _ := built.LoadOrStore(name, sync.OnceValue(func() error {
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		lock := flock.New(path + ".lock")
		if err := lock.Lock(); err != nil {
			return err
		}
		defer lock.Close()
		return build(path)
	}))
	Must(t, once.(func() error)())
	return path
}

func runIn(dir string, env []string, argv ...string) error {
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), env...)
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", strings.Join(argv, " "), err, out)
	}
	return nil
}

// Build compiles a program of this module, and returns its path.
func Build(t testing.TB, name string, args ...string) string {
	t.Helper()
	return buildOnce(t, name, func(path string) error {
		var env []string
		if args[0] == "-race" {
			env = []string{"CGO_ENABLED=1"}
		}
		return runIn(Root(), env, append([]string{"go", "build", "-o", path}, args...)...)
	})
}

// Processor returns the program under test. TEST_COMMIT names an earlier
// commit to test in its place, which shows that a test fails without its fix.
func Processor(t testing.TB) string {
	if commit := os.Getenv("TEST_COMMIT"); commit != "" {
		return ProcessorAt(t, commit)
	}
	return currentProcessor(t)
}

func currentProcessor(t testing.TB) string { return Build(t, "processor", "./cmd/processor") }

// ProcessorWithFailpoints returns the program with package failpoint turned on.
func ProcessorWithFailpoints(t testing.TB) string {
	if os.Getenv("TEST_RACE") != "" {
		return Build(t, "processor-race", "-race", "-tags", "failpoints", "./cmd/processor")
	}
	return Build(t, "processor-failpoints", "-tags", "failpoints", "./cmd/processor")
}

// ProcessorAt builds the program from a commit in the repository's history.
func ProcessorAt(t testing.TB, commit string) string {
	t.Helper()
	return buildOnce(t, "processor-"+commit, func(path string) error {
		if _, err := os.Stat(path); err == nil {
			return nil // A commit never changes.
		}
		source := t.TempDir()
		if err := runIn(Root(), nil, "git", "archive", "-o", filepath.Join(source, "source.tar"), commit); err != nil {
			return fmt.Errorf("this test needs the whole history, which `git fetch --unshallow` brings: %w", err)
		}
		if err := runIn(source, nil, "tar", "-xf", "source.tar"); err != nil {
			return err
		}
		return runIn(source, nil, "go", "build", "-o", path, "./cmd/processor")
	})
}

const natsModule = "github.com/nats-io/nats-server/v2"

// NATSServer returns nats-server at the version in go.mod.
func NATSServer(t testing.TB) string { return Build(t, "nats-server", natsModule) }

// OldestNATSServer returns nats-server at the version OldestNATS.
func OldestNATSServer(t testing.TB) string {
	t.Helper()
	return buildOnce(t, filepath.Join(OldestNATS, "nats-server"), func(path string) error {
		if _, err := os.Stat(path); err == nil {
			return nil // A version never changes.
		}
		return runIn(Root(), []string{"GOBIN=" + filepath.Dir(path)}, "go", "install", natsModule+"@"+OldestNATS)
	})
}
