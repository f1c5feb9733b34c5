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
	"syscall"

	"github.com/ebitengine/purego"
	"github.com/gofrs/flock"
)

const canLoadEngine = true

// launch is what the engine runs: it opens the ports, and sleeps until that query is killed.
const launch = "SYSTEM START LISTEN TCP; SYSTEM START LISTEN HTTP; " +
	"SELECT sleepEachRow(1) AS fleetfilter_launcher FROM system.numbers SETTINGS max_block_size = 1 FORMAT Null"

// detach keeps a terminal's Ctrl-C from the child, which must outlast the parent's last insert.
func detach(child *exec.Cmd) { child.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} }

// ServeClickHouse runs the engine in this process until standard input closes.
// Its arguments are the engine, the folder, the host and the two ports.
func ServeClickHouse(args []string) error {
	if len(args) != 5 {
		return errors.New("this command is for the program's own use")
	}
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		_ = syscall.Kill(os.Getpid(), syscall.SIGKILL) // the tables are safe against this
	}()
	lock := flock.New(filepath.Join(args[1], lockFile))
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()
	library, err := purego.Dlopen(args[0], purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err == nil {
		_, err = purego.Dlsym(library, "chdb_query_cmdline")
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "the engine cannot be loaded:", err)
		os.Exit(exitNoEngine)
	}
	var run func(argc int32, argv **byte) uintptr
	var failure func(result uintptr) string
	purego.RegisterLibFunc(&run, library, "chdb_query_cmdline")
	purego.RegisterLibFunc(&failure, library, "chdb_result_error")

	var argv []*byte
	var pinned runtime.Pinner
	defer pinned.Unpin()
	for _, arg := range []string{
		"clickhouse", "--config-file=" + filepath.Join(args[1], "config.xml"), "--path=" + filepath.Join(args[1], "store"),
		"--listen_host=" + args[2], "--tcp_port=" + args[3], "--http_port=" + args[4], "--query", launch,
	} {
		text := append([]byte(arg), 0)
		pinned.Pin(&text[0])
		argv = append(argv, &text[0])
	}
	return errors.New(failure(run(int32(len(argv)), &append(argv, nil)[0])))
}
