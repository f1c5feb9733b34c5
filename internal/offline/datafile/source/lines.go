package source

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/lex"
)

// MaxLine bounds a line in bytes, and also a JSON value that spans lines.
const MaxLine = decode.MaxBytes

// lookahead is how far a quoted cell may run on past its line.
const lookahead = 64 << 10

var (
	errLongLine = fmt.Errorf("a line is longer than %d bytes", MaxLine)
	errLongCell = fmt.Errorf("a quoted cell spans lines for more than %d KiB; shorten it, or mend its quotes",
		lookahead>>10)
)

// LineReader gives lines as UTF-8, whatever their ends. encoding/csv and
// bufio.Scanner know no lone CR, and the former allocates for every row.
type LineReader struct {
	Text   []byte // valid until the next call
	Number int
	Ended  bool // whether the line had an end, which a file cut short lacks
	Err    error

	src       *Source
	in        io.Reader
	delimiter byte
	buf       []byte
	at        int
	nextLF    int // no LF lies between at and here
	extra     int // the lines that a quoted cell added to this one
	eof       bool
	decoded   []byte
}

// Next moves to the next line, and returns false at the end or after an error.
func (r *LineReader) Next() bool {
	end := r.findEnd()
	if r.Err != nil || r.at == len(r.buf) {
		return false
	}
	r.Number += r.extra + 1
	r.extra = 0
	if r.delimiter != 0 && bytes.IndexByte(r.buf[r.at:end], '"') >= 0 {
		line := end - r.at
		whole := r.rowLength(line)
		if r.Err != nil {
			return false
		}
		end = r.at + whole
		r.extra = countBreaks(r.buf[r.at+line : end])
	}
	r.Text = r.clean(r.buf[r.at:end])
	r.Ended = end < len(r.buf)
	r.at = end + breakLength(r.buf[end:])
	return true
}

// rowLength returns the length of the next row, whose first line has the given length. It may move the buffer.
func (r *LineReader) rowLength(line int) int {
	// A quote that is still open may be a stray one, or start a cell that is too long. Only its end can tell.
	for reach := lookahead; ; reach *= 2 {
		text := r.buf[r.at:min(len(r.buf), r.at+line+reach)]
		isAll := r.eof && r.at+len(text) == len(r.buf)
		length, isOpen := quotedLength(text, line, r.delimiter, isAll)
		if !isOpen || isAll || reach >= MaxLine {
			if length-line > lookahead {
				r.Err = fmt.Errorf("line %d: %w", r.Number, errLongCell)
			}
			return length
		}
		for !r.eof && len(r.buf)-r.at < line+2*reach {
			r.fill()
		}
	}
}

// findEnd returns where the next line ends, with lookahead bytes buffered past it.
func (r *LineReader) findEnd() int {
	for r.Err == nil {
		r.nextLF = max(r.nextLF, r.at)
		if r.nextLF < len(r.buf) && r.buf[r.nextLF] != '\n' {
			r.nextLF += lex.IndexOrEnd(r.buf[r.nextLF:], '\n')
		}
		end := r.at + lex.IndexOrEnd(r.buf[r.at:r.nextLF], '\r')
		switch {
		case end-r.at > MaxLine:
			r.Err = fmt.Errorf("line %d: %w", r.Number+r.extra+1, errLongLine)
		case r.eof || len(r.buf)-end >= lookahead:
			return end
		default:
			r.fill()
		}
	}
	return 0
}

func (r *LineReader) fill() {
	r.buf = r.buf[:copy(r.buf, r.buf[r.at:])]
	r.nextLF -= r.at
	r.at = 0
	r.buf = slices.Grow(r.buf, len(r.buf))
	for len(r.buf) < cap(r.buf) && !r.eof {
		n, err := r.in.Read(r.buf[len(r.buf):cap(r.buf)])
		r.buf = r.buf[:len(r.buf)+n]
		r.eof = err != nil
		if !errors.Is(err, io.EOF) {
			r.Err = r.src.explain(err)
		}
	}
}

// clean drops byte-order marks, which joined files have on any line, and the
// NULs of a power cut. The encoding is chosen byte by byte, so that an accent
// on the last line is read as well as one on the first.
func (r *LineReader) clean(line []byte) []byte {
	for len(line) > 0 && (line[0] == 0 || line[0] == lex.EndOfFile) {
		line = line[1:]
	}
	line = bytes.TrimPrefix(line, []byte("\uFEFF"))
	if utf8.Valid(line) {
		return line
	}
	r.src.encodingName = "Windows-1252"
	r.src.OddText = r.src.OddText || hasAccentRun(line)
	r.decoded = AppendUTF8(r.decoded[:0], line)
	return r.decoded
}

// hasAccentRun finds more bytes above ASCII in a row than Western words have.
func hasAccentRun(line []byte) bool {
	run := 0
	for _, c := range line {
		run++
		if c < utf8.RuneSelf {
			run = 0
		} else if run == 4 {
			return true
		}
	}
	return false
}

// AppendUTF8 appends text, taking each byte that is not UTF-8 as Windows-1252.
func AppendUTF8(b, text []byte) []byte {
	for len(text) > 0 {
		c, size := utf8.DecodeRune(text)
		if c == utf8.RuneError && size == 1 {
			c = charmap.Windows1252.DecodeByte(text[0])
		}
		b = utf8.AppendRune(b, c)
		text = text[size:]
	}
	return b
}

// breakLength counts CR CR LF, which a text-mode write of CR LF leaves, as one line end.
func breakLength(text []byte) int {
	switch {
	case len(text) == 0:
		return 0
	case text[0] == '\n':
		return 1
	case bytes.HasPrefix(text, []byte("\r\n")):
		return 2
	case bytes.HasPrefix(text, []byte("\r\r\n")):
		return 3
	}
	return 1
}

func countBreaks(text []byte) (n int) {
	for i := 0; i < len(text); i++ {
		if text[i] == '\r' || text[i] == '\n' {
			n++
			i += breakLength(text[i:]) - 1
		}
	}
	return n
}

// quotedLength returns the length of the row that starts text, whose first line has the given length. A quote that
// is not closed at the end of a cell is a stray one, and must not swallow the rows below it. IsOpen says
// that more text could change the answer, and isAll that there is none.
func quotedLength(text []byte, line int, delimiter byte, isAll bool) (length int, isOpen bool) {
	cellStart := true
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\r' || c == '\n':
			return i, false
		case c == '"' && cellStart:
			n := ClosingQuote(text[i+1:])
			i += n + 1
			if n < 0 {
				return line, true
			}
			endsCell := i+1 == len(text) || text[i+1] == delimiter || text[i+1] == '\r' || text[i+1] == '\n'
			if i >= line && !endsCell {
				return line, false
			}
			cellStart = false
		default:
			cellStart = c == delimiter || cellStart && c == ' '
		}
	}
	if !isAll {
		return line, true
	}
	return len(text), false
}

// ClosingQuote returns the place of the first quote that is not doubled, or -1.
func ClosingQuote(text []byte) int {
	for i := 0; ; i += 2 {
		i += lex.IndexOrEnd(text[i:], '"')
		if i == len(text) {
			return -1
		}
		if i+1 == len(text) || text[i+1] != '"' {
			return i
		}
	}
}
