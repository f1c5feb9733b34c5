package source

import (
	"bytes"
	"fmt"
	"io"
	"os"
)

// spool replaces the source's bytes with what fill writes.
func (s *Source) spool(fill func(io.Writer) error) error {
	w := &spooler{owner: s}
	if err := fill(w); err != nil {
		return err
	}
	s.data = bytes.NewReader(w.memory)
	s.Size = w.size
	s.gzipped = false
	if w.file != nil {
		s.data = w.file
	}
	return nil
}

// spooler keeps a small stream in memory and a large one in a temporary file.
type spooler struct {
	owner  *Source
	memory []byte
	file   *os.File
	size   int64
}

func (w *spooler) Write(p []byte) (int, error) {
	const inMemory = 4 << 20
	w.size += int64(len(p))
	if w.size <= inMemory {
		w.memory = append(w.memory, p...)
		return len(p), nil
	}
	if w.file == nil {
		if err := w.spill(); err != nil {
			return 0, fmt.Errorf("keeping a copy of the input (TMPDIR sets where): %w", err)
		}
	}
	return w.file.Write(p)
}

func (w *spooler) spill() (err error) {
	w.file, err = os.CreateTemp("", "fleetfilter-")
	if err != nil {
		return err
	}
	// Where an open file can be removed, not even a kill leaves it behind.
	removed := os.Remove(w.file.Name()) == nil
	w.owner.cleanups = append(w.owner.cleanups, func() {
		_ = w.file.Close()
		if !removed {
			_ = os.Remove(w.file.Name())
		}
	})
	_, err = w.file.Write(w.memory)
	w.memory = nil
	return err
}
