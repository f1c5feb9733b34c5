//go:build (linux || darwin) && !noengine

package embedded

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"

	"github.com/creack/pty"
	"github.com/ebitengine/purego"
	"github.com/gofrs/flock"
	"golang.org/x/sys/unix"
)

const canLoadEngine = true

// detach keeps a terminal's Ctrl-C from the child, which must outlast the parent's last insert.
func detach(child *exec.Cmd) { child.SysProcAttr = &syscall.SysProcAttr{Setsid: true} }

// ServeClickHouse runs the engine in this process. Its arguments are the engine, the folder, the host and the two
// ports. A byte on standard input stops it cleanly, and the end of standard input kills it.
func ServeClickHouse(args []string) error {
	if len(args) != 5 {
		return errors.New("this command is for the program's own use")
	}
	engine := args[0]
	dir := args[1]
	host := args[2]
	port := args[3]
	httpPort := args[4]
	if err := becomeInteractive(); err != nil {
		return err
	}
	lock := flock.New(filepath.Join(dir, lockFile))
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()
	run, err := loadEngine(engine)
	if err != nil {
		fmt.Fprintln(os.Stderr, "the engine cannot be loaded:", err)
		os.Exit(exitNoEngine)
	}
	if err := enterFolder(dir, engine); err != nil {
		return err
	}
	return run([]string{
		"clickhouse", "--config-file=" + filepath.Join(dir, configFile), "--path=" + filepath.Join(dir, storeFolder),
		"--listen_host=" + host, "--tcp_port=" + port, "--http_port=" + httpPort,
		"--interactive", "--progress=off", "--progress-table=off", "--disable_suggestion", "--history_file=/dev/null",
		"--query", "SYSTEM START LISTEN TCP; SYSTEM START LISTEN HTTP",
	})
}

// becomeInteractive puts a terminal in the place of standard input. Without one, the engine aborts
// on any error in a connection, such as a wrong password. With one, it serves while it waits at its prompt.
func becomeInteractive() error {
	lifeline, err := unix.Dup(unix.Stdin)
	if err != nil {
		return err
	}
	keyboard, terminal, err := pty.Open()
	if err != nil {
		return fmt.Errorf("the engine needs a pseudo-terminal: %w", err)
	}
	defer terminal.Close()
	go obey(os.NewFile(uintptr(lifeline), "lifeline"), keyboard)
	return unix.Dup2(int(terminal.Fd()), unix.Stdin)
}

// obey ends the engine when the parent asks for that, or is gone.
func obey(lifeline io.Reader, keyboard io.Closer) {
	if _, err := lifeline.Read(make([]byte, 1)); err == nil {
		_ = keyboard.Close() // The engine leaves its prompt, and shuts down.
	}
	_, _ = io.Copy(io.Discard, lifeline)
	_ = syscall.Kill(os.Getpid(), syscall.SIGKILL) // The tables are safe against this.
}

// enterFolder makes the folder for users' files the current one, and confines the calling thread to the engine's files.
func enterFolder(dir, engine string) error {
	store := filepath.Join(dir, storeFolder)
	files := filepath.Join(dir, filesFolder)
	if err := errors.Join(os.MkdirAll(store, 0o700), os.MkdirAll(files, 0o700), os.Chdir(files)); err != nil {
		return err
	}
	if !CanConfine() {
		return nil
	}
	runtime.LockOSThread() // The engine must start its threads from the one that is confined.
	return confine([]string{engine, store, files, filepath.Join(dir, configFile), filepath.Join(dir, usersFile)})
}

// loadEngine returns the library's `clickhouse local`.
func loadEngine(path string) (run func(args []string) error, err error) {
	library, err := purego.Dlopen(path, purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err != nil && strings.Contains(err.Error(), "failed to map segment") {
		return nil, fmt.Errorf("%w; if its folder is mounted noexec, move it, and name it in CHDB_LIB_PATH", err)
	}
	if err != nil {
		return nil, err
	}
	if _, err := purego.Dlsym(library, "chdb_query_cmdline"); err != nil {
		return nil, err
	}
	var commandLine func(argc int32, argv **byte) uintptr
	var errorOf func(result uintptr) string
	purego.RegisterLibFunc(&commandLine, library, "chdb_query_cmdline")
	purego.RegisterLibFunc(&errorOf, library, "chdb_result_error")

	return func(args []string) error {
		var pinned runtime.Pinner
		defer pinned.Unpin()
		argv := make([]*byte, len(args)+1)
		for i, arg := range args {
			text := append([]byte(arg), 0)
			pinned.Pin(&text[0])
			argv[i] = &text[0]
		}
		if failure := errorOf(commandLine(int32(len(args)), &argv[0])); failure != "" {
			return errors.New(failure)
		}
		return nil
	}, nil
}
