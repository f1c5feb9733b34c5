package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"
)

// position is the last message that was handled.
type position struct {
	seq    uint64
	time   int64 // the broker's, which tells it from a later message with the same sequence
	length int64 // of the results' file after it
}

// journal keeps a file of results and a position in step.
type journal struct {
	positionFile string
	out          *os.File
	last         position
}

func openJournal(positionFile, outFile string) (*journal, error) {
	j := &journal{positionFile: positionFile, out: os.Stdout, last: position{length: -1}}
	text, err := os.ReadFile(positionFile)
	if err == nil {
		// A sequence alone is a position too.
		if n, _ := fmt.Sscan(string(text), &j.last.seq, &j.last.time, &j.last.length); n == 0 {
			return nil, fmt.Errorf("%s holds no position", positionFile)
		}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if outFile == "" {
		j.last.length = -1
		return j, nil
	}
	j.out, err = os.OpenFile(outFile, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o644)
	if err != nil {
		return nil, err
	}
	file, err := j.out.Stat()
	if err != nil {
		return nil, err
	}
	if j.last.length < 0 || j.last.length > file.Size() {
		j.last.length = file.Size() // The file is new to this position.
	}
	return j, errors.Join(j.out.Truncate(j.last.length), j.savePosition())
}

// add writes the results first. A crash before the position is saved leaves them beyond its length, where the next
// run cuts them off.
func (j *journal) add(lines []byte, seq uint64, at time.Time) error {
	if _, err := j.out.Write(lines); err != nil {
		return err
	}
	j.last.seq = seq
	j.last.time = at.UnixNano()
	if j.out != os.Stdout {
		j.last.length += int64(len(lines))
	}
	return j.savePosition()
}

func (j *journal) savePosition() error {
	text := fmt.Appendln(nil, j.last.seq, j.last.time, j.last.length)
	if err := os.WriteFile(j.positionFile+".new", text, 0o600); err != nil {
		return err
	}
	return os.Rename(j.positionFile+".new", j.positionFile)
}
