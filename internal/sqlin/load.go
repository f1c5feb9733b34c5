package sqlin

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

// mostLoaded bounds the data of one INSERT, which goes to the server in one piece.
const mostLoaded = 512 << 20

var (
	insertWithoutData = regexp.MustCompile(`(?is)^(\s|--[^\n]*\n|/\*.*?\*/)*INSERT\s.*\b(FORMAT\s+\w+|VALUES)[\s;]*$`)
	selection         = regexp.MustCompile(`(?i)\bSELECT\b`)
	inputFunction     = regexp.MustCompile(`(?i)\binput\s*\(`)
)

// needsData reports whether a query is an INSERT that ends where its data would begin. The server would wait for that.
func needsData(query string) bool {
	if !insertWithoutData.MatchString(query) {
		return false
	}
	return !selection.MatchString(query) || selectsFromInput(query)
}

func selectsFromInput(query string) bool {
	return selection.MatchString(query) && inputFunction.MatchString(query)
}

// withData returns such a query with its data, which the server then parses in the format that the query names.
func withData(query string, data io.Reader) (string, error) {
	var whole strings.Builder
	whole.WriteString(strings.TrimRight(query, "; \t\r\n") + "\n")
	size, err := io.Copy(&whole, io.LimitReader(data, mostLoaded+1))
	switch {
	case err != nil:
		return "", err
	case size == 0:
		return "", errNoData
	case size > mostLoaded:
		return "", fmt.Errorf("the data is larger than %d MiB; load it in parts", mostLoaded>>20)
	}
	return whole.String(), nil
}

// errNoData is for a query that needs data and has none.
var errNoData = errors.New("the INSERT has no data; give the query as an argument, and the data on standard input")
