// Package source gives the lines of a file as UTF-8, whatever its compression, encoding and line ends.
// A sheet of a workbook, or a Parquet file, comes out as CSV.
package source

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/klauspost/compress/gzip"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/transform"

	"fleetfilter/internal/decode/lex"
)

// Source is a file's bytes, which can be read any number of times. Its size is
// fixed, so every pass sees the same rows of a file that a logger still appends to.
type Source struct {
	data     io.ReaderAt
	Size     int64
	cleanups []func()
	Progress *Progress

	IsConverted  bool // The text was made from a workbook or a Parquet file.
	gzipped      bool
	encoding     encoding.Encoding // nil: UTF-8, with any other byte taken as Windows-1252
	encodingName string
	OddText      bool // some text seems to be in neither

	IsLongerThanHead bool
}

// Open opens a file, or standard input for "-". What cannot be read twice is copied first.
func Open(path string) (*Source, error) {
	s := &Source{}
	file := os.Stdin
	if path != "-" {
		var err error
		file, err = os.Open(path)
		if err != nil {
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
		s.data = file
		s.Size = info.Size()
	default:
		err = s.spool(func(w io.Writer) error {
			_, err := io.Copy(w, file)
			return err
		})
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Close closes the file, and removes any copy of it.
func (s *Source) Close() {
	for _, cleanup := range s.cleanups {
		cleanup()
	}
}

// open starts a pass over the uncompressed bytes.
func (s *Source) open() (io.Reader, error) {
	raw := &metered{io.NewSectionReader(s.data, 0, s.Size), s.Progress, 0}
	if !s.gzipped {
		return raw, nil
	}
	r, err := gzip.NewReader(raw)
	return r, s.explain(err)
}

// explain names the cause of an error met while reading.
func (s *Source) explain(err error) error {
	if err != nil && s.gzipped && !errors.Is(err, errLongLine) {
		return fmt.Errorf("the gzip data is cut short or damaged: %w", err)
	}
	return err
}

// Text starts a pass over the bytes, which are UTF-8 if the file has an encoding that was given or recognised.
func (s *Source) Text() (io.Reader, error) {
	r, err := s.open()
	if s.encoding != nil {
		r = transform.NewReader(r, s.encoding.NewDecoder())
	}
	return r, err
}

// AsDeclared reads the rest of Text in the encoding that the file declares, unless it has been decoded already.
func (s *Source) AsDeclared(name string, rest io.Reader) (io.Reader, error) {
	// A declaration of UTF-16 that could be read byte by byte is wrong.
	if s.encoding != nil || strings.HasPrefix(strings.ToLower(name), "utf") {
		return rest, nil
	}
	declared, err := htmlindex.Get(name)
	if err != nil {
		return nil, err
	}
	return transform.NewReader(rest, declared.NewDecoder()), nil
}

// Lines starts a pass over the text. With a delimiter, a quoted cell may span lines.
func (s *Source) Lines(delimiter byte) (*LineReader, error) {
	r, err := s.Text()
	room := min(4*s.Size+64, 4*lookahead) // A small file needs no large buffer, even if transcoding makes it grow.
	return &LineReader{src: s, in: r, delimiter: delimiter, buf: make([]byte, 0, room)}, err
}

// Line is a line that is kept, with its number.
type Line struct {
	Number int
	Text   []byte
}

// These bound the head of a file, in which its header must be.
const mostHeadLines, mostHeadBytes = 2000, 2 << 20

// ErrNoTableInHead refuses a file that goes on beyond a head with no table in it.
var ErrNoTableInHead = fmt.Errorf("no table starts within the first %d lines and %d MiB, which is as far as a header "+
	"is looked for; cut off what stands above it", mostHeadLines, mostHeadBytes>>20)

// Head returns the first lines that are not blank.
func (s *Source) Head(delimiter byte) ([]Line, error) {
	in, err := s.Lines(delimiter)
	if err != nil {
		return nil, err
	}
	var head []Line
	for size := 0; len(head) < mostHeadLines && size < mostHeadBytes && in.Next(); {
		if len(lex.Trim(in.Text)) > 0 {
			head = append(head, Line{in.Number, bytes.Clone(in.Text)})
			size += len(in.Text)
		}
	}
	s.IsLongerThanHead = in.Next()
	if in.Err == nil && len(head) == 0 {
		return nil, errors.New("the file is empty")
	}
	return head, in.Err
}

// Describe names the compression and the encoding that were found.
func (s *Source) Describe() (words []string) {
	if s.gzipped {
		words = append(words, "gzip")
	}
	if s.encodingName != "" {
		words = append(words, s.encodingName)
	}
	return words
}

// FromText returns a source that holds text.
func FromText(text string) *Source {
	return &Source{data: strings.NewReader(text), Size: int64(len(text))}
}
