package rules

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Load reads a rules file in UTF-8 or marked UTF-16. No path means no rules.
func Load(path string) (*Set, error) { return NewFile(path).Load() }

// File is a rules file that is read again and again. A large one takes seconds to parse, so it keeps the outcome.
type File struct {
	path string

	// What it last read, if schemas is not nil.
	text    string
	schemas *schemas
	set     *Set
	err     error
}

// NewFile reads nothing yet.
func NewFile(path string) *File { return &File{path: path} }

// Load is the function Load. While the file and its schemas stay the same, it returns the same set.
func (f *File) Load() (*Set, error) {
	if f.path == "" {
		return &Set{}, nil
	}
	text, err := readText(f.path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the rules: %w", err)
	}
	if f.schemas == nil || text != f.text || f.schemas.haveChanged() {
		f.text = text
		f.schemas = &schemas{folder: filepath.Dir(f.path)}
		f.set, f.err = parse(text, f.schemas)
	}
	if f.err != nil {
		return nil, fmt.Errorf("%s: %w", f.path, f.err)
	}
	return f.set, nil
}

// DiffersFrom reports whether the file's text is another than the one that a set was read from. It parses nothing.
func (f *File) DiffersFrom(set *Set) bool {
	info, err := os.Stat(f.path)
	if err == nil && !info.Mode().IsRegular() {
		return false // A pipe cannot be read a second time.
	}
	text, err := readText(f.path)
	return err != nil || text != set.Text[:set.fileBytes]
}

func readText(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	var text strings.Builder
	decoded := transform.NewReader(file, unicode.BOMOverride(transform.Nop))
	_, err = io.Copy(&text, io.LimitReader(decoded, MaxBytes+1))
	return text.String(), err
}
