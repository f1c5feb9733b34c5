// Package naming says what the names of a table's columns mean.
package naming

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/record"
)

// MaxColumns bounds the width of a table.
const MaxColumns = 4096

// None is what a flag says in place of a column or a delimiter that the table does not have.
const None = "none"

var bracketed = regexp.MustCompile(`\(.*\)|\[.*\]|,.*`)

// Key reduces a name to its letters and digits, without any unit: "Date/Time (UTC)" is "datetime".
func Key(name string) string {
	return strings.Join(lex.Words(bracketed.ReplaceAllString(name, "")), "")
}

// Clean gives one spelling to names that look alike, such as the separate accents of macOS.
func Clean(text []byte) string { return norm.NFC.String(string(text)) }

// FindColumn returns the place of the column that a flag gives by name or position.
func FindColumn(names []string, flag, want string) (int, error) {
	want = Clean(lex.Trim([]byte(want)))
	i := slices.Index(names, want)
	if i < 0 {
		i = slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, want) })
	}
	if position, err := strconv.Atoi(want); i < 0 && err == nil && position >= 1 && position <= len(names) {
		i = position - 1
	}
	if i < 0 {
		return 0, fmt.Errorf("%s %q matches none of %s", flag, want, report.QuoteAll(names))
	}
	return i, nil
}

// Distinct names the columns that have no name, and numbers those that share one.
func Distinct(header []string) []string {
	names := make([]string, len(header))
	used := map[string]int{}
	for _, name := range header {
		used[name] = 0
	}
	for i, name := range header {
		if name == "" {
			name = "column" + strconv.Itoa(i+1)
		}
		for base, taken := name, used[name] > 0; taken; {
			used[base]++
			name = base + "_" + strconv.Itoa(used[base])
			_, taken = used[name]
		}
		names[i] = name
		used[name] = 1
	}
	return names
}

// ErrLongName refuses the name of a sensor or a field.
var ErrLongName = fmt.Errorf("a name is longer than %d bytes", record.MaxName)
