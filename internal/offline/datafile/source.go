package datafile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/klauspost/compress/gzip"
	"golang.org/x/text/encoding"
	"golang.org/x/text/transform"
)

// source is a file's bytes, which can be read any number of times. Its size is
// fixed, so every pass sees the same rows of a file that a logger still appends to.
type source struct {
	data     io.ReaderAt
	size     int64
	cleanups []func()
	progress *progress

	gzipped      bool
	encoding     encoding.Encoding // nil: UTF-8, with any other byte taken as Windows-1252
	encodingName string
	oddText      bool // some text seems to be in neither
}

func openSource(path string) (*source, error) {
	s := &source{}
	file := os.Stdin
	if path != "-" {
		var err error
		if file, err = os.Open(path); err != nil {
			return nil, err
		}
		s.cleanups = append(s.cleanups, func() { _ = file.Close() })
	}
	info, err := file.Stat()
	switch {
	case err != nil:
	case info.IsDir():
		err = fmt.Errorf("%s is a folder, not a file", path)
	case path != "-" && info.Mode().IsRegular() && info.Size() > 0:
		s.data, s.size = file, info.Size()
	default:
		err = s.spool(func(w io.Writer) error {
			_, err := io.Copy(w, file)
			return err
		})
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *source) close() {
	for _, cleanup := range s.cleanups {
		cleanup()
	}
}

// spool replaces the source's bytes with what fill writes.
func (s *source) spool(fill func(io.Writer) error) error {
	w := &spooler{owner: s}
	if err := fill(w); err != nil {
		return err
	}
	s.data, s.size, s.gzipped = bytes.NewReader(w.memory), w.size, false
	if w.file != nil {
		s.data = w.file
	}
	return nil
}

// spooler keeps a small stream in memory and a large one in a temporary file.
type spooler struct {
	owner  *source
	memory []byte
	file   *os.File
	size   int64
}

func (w *spooler) Write(p []byte) (int, error) {
	const inMemory = 4 << 20
	if w.size += int64(len(p)); w.size <= inMemory {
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
	if w.file, err = os.CreateTemp("", "fleetfilter-"); err != nil {
		return err
	}
	// Where an open file can be removed, not even a kill leaves it behind.
	removed := os.Remove(w.file.Name()) == nil
	w.owner.cleanups = append(w.owner.cleanups, func() {
		if _ = w.file.Close(); !removed {
			_ = os.Remove(w.file.Name())
		}
	})
	_, err = w.file.Write(w.memory)
	w.memory = nil
	return err
}

// open starts a pass over the uncompressed bytes.
func (s *source) open() (io.Reader, error) {
	raw := &metered{io.NewSectionReader(s.data, 0, s.size), s.progress, 0}
	if !s.gzipped {
		return raw, nil
	}
	r, err := gzip.NewReader(raw)
	return r, s.explain(err)
}

// explain names the cause of an error met while reading.
func (s *source) explain(err error) error {
	if err != nil && s.gzipped && !errors.Is(err, errLongLine) {
		return fmt.Errorf("the gzip data is cut short or damaged: %w", err)
	}
	return err
}

// lines starts a pass over the text. With a delimiter, a quoted cell may span lines.
func (s *source) lines(delimiter byte) (*lineReader, error) {
	r, err := s.open()
	if s.encoding != nil {
		r = transform.NewReader(r, s.encoding.NewDecoder())
	}
	return &lineReader{src: s, in: r, delimiter: delimiter, buf: make([]byte, 0, min(4*s.size+64, 4*lookahead))}, err
}

// textLine is a line that is kept, with its number.
type textLine struct {
	number int
	text   []byte
}

// head returns the first lines that are not blank.
func (s *source) head(delimiter byte) ([]textLine, error) {
	const mostLines, mostBytes = 2000, 2 << 20
	in, err := s.lines(delimiter)
	if err != nil {
		return nil, err
	}
	var head []textLine
	for size := 0; len(head) < mostLines && size < mostBytes && in.next(); {
		if len(trim(in.text)) > 0 {
			head, size = append(head, textLine{in.number, bytes.Clone(in.text)}), size+len(in.text)
		}
	}
	if in.err == nil && len(head) == 0 {
		return nil, errors.New("the file is empty")
	}
	return head, in.err
}

func (s *source) describe() (words []string) {
	if s.gzipped {
		words = append(words, "gzip")
	}
	if s.encodingName != "" {
		words = append(words, s.encodingName)
	}
	return words
}

// progress folds several passes into one count that never goes back.
type progress struct {
	report      func(done, total int64)
	done, total int64
	from, to    float64 // the share of the work that the present pass stands for
}

// The shares of the work that are done after the survey, and once rows are collected for sorting.
const surveyed, collected = 0.3, 0.6

func (p *progress) stage(from, to float64) { p.from, p.to = from, to }

func (p *progress) reached(part, whole int64) {
	if p.report == nil || whole == 0 {
		return
	}
	share := p.to - (p.to-p.from)*float64(whole-part)/float64(whole)
	if done := int64(share * float64(p.total)); done > p.done {
		p.done = done
		p.report(done, p.total)
	}
}

type metered struct {
	section  *io.SectionReader
	progress *progress
	read     int64
}

func (m *metered) Read(p []byte) (int, error) {
	n, err := m.section.Read(p)
	m.read += int64(n)
	m.progress.reached(m.read, m.section.Size())
	return n, err
}
