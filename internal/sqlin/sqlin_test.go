package sqlin

import (
	"strings"
	"testing"

	. "fleetfilter/test/testbed"
)

func TestTheStatementComesFromTheArgumentOrFromStandardInput(t *testing.T) {
	for _, c := range []struct {
		args        []string
		stdin, want string
	}{
		{[]string{"SELECT 1"}, "ignored", "SELECT 1"},
		{[]string{"-"}, "SELECT 2", "SELECT 2"},
		{nil, "SELECT 'é'\n", "SELECT 'é'\n"},
		{nil, "\xef\xbb\xbfUSE a", "USE a"},
		{nil, "\xff\xfeU\x00S\x00E\x00 \x00\xe9\x00", "USE é"},
		{nil, "\xfe\xff\x00U\x00S\x00E\x00 \x00\xe9", "USE é"},
		{[]string{"INSERT INTO t FORMAT CSV ;\n"}, "1,2\n", "INSERT INTO t FORMAT CSV\n1,2\n"},
	} {
		got, err := Read(c.args, strings.NewReader(c.stdin), false)
		Must(t, err)
		Equal(t, "the statement", got, Statement{Text: c.want})
	}
}

func TestOnlyASelectionFromInputNeedsHTTP(t *testing.T) {
	for query, want := range map[string]bool{
		"INSERT INTO t SELECT a FROM input('a String') FORMAT CSV": true,
		"INSERT INTO input (a) FORMAT CSV":                         false,
	} {
		got, err := Read([]string{query}, strings.NewReader("select input()"), false)
		Must(t, err)
		Equal(t, query, got.NeedsHTTP, want)
	}
}

func TestWhatIsMissingOrTooLongIsNamed(t *testing.T) {
	insert := []string{"INSERT INTO t VALUES"}
	for _, c := range []struct {
		args       []string
		stdin      string
		isTerminal bool
		want       string
	}{
		{nil, " \n", false, "sql needs one query"},
		{nil, strings.Repeat("x", 1<<20+1), false, "longer than 1048576 bytes"},
		{insert, "", false, "the INSERT has no data"},
		{insert, "(1)", true, "the INSERT has no data"},
		{nil, insert[0], false, "the INSERT has no data"},
	} {
		_, err := Read(c.args, strings.NewReader(c.stdin), c.isTerminal)
		MustFail(t, err, c.want)
	}
}

func TestOnlyAnInsertThatEndsBeforeItsDataNeedsAny(t *testing.T) {
	for query, want := range map[string]bool{
		"insert into t values":                                     true,
		"-- load\n/* it */ INSERT INTO t\nFORMAT JSONEachRow;":     true,
		"INSERT INTO t SELECT a FROM input('a String') FORMAT CSV": true,
		"INSERT INTO t VALUES (1)":                                 false,
		"INSERT INTO t FORMAT CSV\n1,2":                            false,
		"INSERT INTO FUNCTION file('a.csv') SELECT 1 FORMAT CSV":   false,
		"SELECT 'INSERT INTO t' FORMAT CSV":                        false,
	} {
		Equal(t, query, needsData(query), want)
	}
}
