package process

import (
	"io"
	"os"
	"time"

	"github.com/cespare/xxhash/v2"

	"fleetfilter/internal/health"
)

const editLook = 2 * time.Second

// editWatch warns while the rules file differs from what was last read of it.
type editWatch struct {
	path   string
	board  *health.Board
	digest uint64
}

func newEditWatch(path string, board *health.Board) *editWatch {
	return &editWatch{path: path, board: board, digest: digestOf(path)}
}

func (w *editWatch) look() {
	warning := ""
	if digestOf(w.path) != w.digest {
		warning = "RULES_FILE has changed, and the old rules hold until the worker gets SIGHUP or is restarted"
	}
	w.board.Report("watching the rules", health.Risk, warning)
}

func (w *editWatch) noteReload() {
	w.digest = digestOf(w.path)
	w.look()
}

// digestOf returns 0 for a file that cannot be read. It leaves a pipe alone, since reading that would empty it.
func digestOf(path string) uint64 {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return 0
	}
	file, err := os.Open(path)
	if err != nil {
		return 0
	}
	defer file.Close()
	digest := xxhash.New()
	if _, err := io.Copy(digest, file); err != nil {
		return 0
	}
	return digest.Sum64()
}
