// Package sqlin reads the statement that `processor sql` is to run, and any data that is piped in for it.
package sqlin

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"fleetfilter/internal/sqlout"
)

// QueryOf returns the argument, or else standard input, which may be a file that an editor has saved as UTF-16.
func QueryOf(args []string) (string, error) {
	const longest = 1 << 20
	if len(args) == 1 && args[0] != "-" {
		return args[0], nil
	}
	in := transform.NewReader(os.Stdin, unicode.BOMOverride(transform.Nop))
	text, err := io.ReadAll(io.LimitReader(in, longest+1))
	switch {
	case err != nil:
		return "", err
	case len(text) > longest:
		return "", fmt.Errorf("the query is longer than %d bytes", longest)
	case len(bytes.TrimSpace(text)) == 0:
		return "", errors.New("sql needs one query, in quotes or on standard input")
	}
	return string(text), nil
}

func WithPipedData(query string) (string, error) {
	if term.IsTerminal(int(os.Stdin.Fd())) {
		return "", sqlout.ErrNoData
	}
	return sqlout.WithData(query, os.Stdin)
}
