// Package sqlin reads the statement that `processor sql` is to run, and any data that is piped in for it.
package sqlin

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Statement is what goes to the server.
type Statement struct {
	Text string
	// NeedsHTTP says that it reads its data through input(). Over the native protocol the server ignores the data in
	// the text, and waits for blocks that only a client which parses the format itself could send.
	NeedsHTTP bool
}

// ErrNeedsHTTP is for such a statement on a native connection.
var ErrNeedsHTTP = errors.New("input() gets piped data only over HTTP; " +
	"set CLICKHOUSE_DSN to an http:// or https:// address, or load the data into a table first")

// Read returns the statement that the arguments and standard input give. An INSERT gets the data that is piped in.
func Read(args []string, stdin io.Reader, isTerminal bool) (Statement, error) {
	query, err := queryOf(args, stdin)
	if err != nil {
		return Statement{}, err
	}
	if !needsData(query) {
		return Statement{Text: query}, nil
	}
	if isTerminal {
		return Statement{}, errNoData
	}
	text, err := withData(query, stdin)
	return Statement{Text: text, NeedsHTTP: selectsFromInput(query)}, err
}

// queryOf returns the argument, or else standard input, which may be a file that an editor has saved as UTF-16.
func queryOf(args []string, stdin io.Reader) (string, error) {
	const longest = 1 << 20
	if len(args) == 1 && args[0] != "-" {
		return args[0], nil
	}
	in := transform.NewReader(stdin, unicode.BOMOverride(transform.Nop))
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
