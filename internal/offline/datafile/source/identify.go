package source

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// These are the formats that the first bytes of a file show.
const (
	FormatXLSX    = "xlsx"
	FormatParquet = "parquet"
	FormatGPX     = "gpx"
)

// gpxStart allows for a byte order mark, and for the zeros of UTF-16 having been dropped.
var gpxStart = regexp.MustCompile(`(?s)^[^<\w]*(<[?!].*)?<gpx[\s>]`)

// unreadable are the first bytes of files that people may try.
var unreadable = []struct{ magic, name string }{
	{"\xD0\xCF\x11\xE0", "an xls or password-protected workbook"},
	{"SQLite format 3", "an SQLite database"},
	{"%PDF-", "a PDF document"},
	{"\x89HDF", "an HDF5 or NetCDF file"},
	{"\x28\xB5\x2F\xFD", "compressed with zstd"},
	{"\xFD7zXZ", "compressed with xz"},
	{"BZh91AY", "compressed with bzip2"},
	{"<?xml", "XML"},
	{"<!DOCTYPE", "a web page"},
	{"<html", "a web page"},
}

// Identify finds the compression and encoding. It returns the format, if that is given or the first bytes show it.
func (s *Source) Identify(format, encoding string) (string, error) {
	start, err := s.start()
	s.gzipped = bytes.HasPrefix(start, []byte("\x1F\x8B"))
	if s.gzipped {
		start, err = s.start()
	}
	if err != nil {
		return "", err
	}
	if format == FormatXLSX || format == "" && bytes.HasPrefix(start, []byte("PK\x03\x04")) {
		return FormatXLSX, nil
	}
	if format == FormatParquet || format == "" && bytes.HasPrefix(start, []byte("PAR1\x15")) {
		return FormatParquet, nil
	}
	if format == "" && gpxStart.Match(bytes.ReplaceAll(start, []byte{0}, nil)) {
		format = FormatGPX
	}
	for _, kind := range unreadable {
		if format == "" && bytes.HasPrefix(start, []byte(kind.magic)) {
			return "", fmt.Errorf("the file is %s; save it as CSV, xlsx or JSON lines, plain or with gzip", kind.name)
		}
	}
	if encoding == "" {
		encoding = guessEncoding(start)
	}
	if encoding == "" && format == "" && isBinary(start) {
		return "", errors.New("the file is not text; if it is, give its --encoding")
	}
	return format, s.setEncoding(strings.ToLower(encoding))
}

func (s *Source) start() ([]byte, error) {
	r, err := s.open()
	if err != nil {
		return nil, err
	}
	start, err := io.ReadAll(io.LimitReader(r, 1024))
	return start, s.explain(err)
}

func guessEncoding(start []byte) string {
	var zeros [2]int
	for i, c := range start {
		if c == 0 {
			zeros[i%2]++
		}
	}
	has := func(mark string) bool { return bytes.HasPrefix(start, []byte(mark)) }
	// With no byte-order mark, UTF-16 shows by a zero in every other byte.
	switch {
	case has("\xFF\xFE\x00\x00"), has("\x00\x00\xFE\xFF"):
		return "utf-32"
	case has("\xFF\xFE"), zeros[1] > len(start)/4 && zeros[0] <= zeros[1]/8:
		return "utf-16le"
	case has("\xFE\xFF"), zeros[0] > len(start)/4 && zeros[1] <= zeros[0]/8:
		return "utf-16be"
	}
	return ""
}

func isBinary(start []byte) bool {
	controls := 0
	for _, c := range start {
		if c > 0 && c < '\t' || c > '\r' && c < 0x1A {
			controls++
		}
	}
	return controls > 2+len(start)/50
}

func (s *Source) setEncoding(name string) (err error) {
	s.encodingName = strings.ToUpper(name)
	switch name {
	case "", "utf-8", "utf8":
		s.encodingName = "UTF-8"
	case "utf-16", "utf16":
		s.encoding = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case "utf-32", "utf32":
		s.encoding = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	default:
		s.encoding, err = htmlindex.Get(strings.Replace(name, "latin-", "latin", 1))
		if err != nil {
			return fmt.Errorf("--encoding %q is not known; use a name such as utf-16le, windows-1251 or shift_jis",
				name)
		}
	}
	return nil
}
