package datafile

import (
	"bytes"
	"regexp"
	"slices"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/offline/datafile/instrument"
	"fleetfilter/internal/offline/datafile/source"
)

// The formats, as --format names them.
const (
	formatTable    = "table"
	formatJSON     = "json"
	formatLines    = decode.FormatLines
	formatLabelled = "labelled"
	formatNMEA     = "nmea"
	formatLVM      = "lvm"
)

var formats = []string{
	formatTable, source.FormatXLSX, source.FormatParquet, formatJSON, formatLines, formatLabelled,
	formatNMEA, source.FormatGPX, formatLVM,
}

// formatTitles name the formats that are no tables, for the line that says how a file is read.
var formatTitles = map[string]string{
	formatJSON: "JSON", formatLines: "line protocol", formatLabelled: "labelled values",
	formatNMEA: "NMEA", source.FormatGPX: "GPX", formatLVM: "a LabVIEW measurement file",
}

var jsonStart = regexp.MustCompile(`^\s*(\{\s*("|\}|$)|\[\s*([{\["]|$|-?[\d.eE+-]+\s*(,|\]\s*$|$)))`)

// startsAsJSON looks only at the start of a line, which may be huge.
func startsAsJSON(line []byte) bool { return jsonStart.Match(line[:min(len(line), 200)]) }

// The pieces of a line of InfluxDB's protocol.
const (
	pointName  = `(\\.|[^\s\\])+`
	pointField = `(\\.|[^\s\\,=])+=("(\\.|[^"\\])*"|[^\s,"]+)`
	pointTime  = `( +-?\d+)?`
)

var lineProtocol = regexp.MustCompile(
	`^\s*` + pointName + ` +` + pointField + `(,` + pointField + `)*` + pointTime + `\s*$`)

// labelledNumber matches a number after a label, which a title such as "Site: North" lacks.
var labelledNumber = regexp.MustCompile(`[=:] *[-+]?\.?\d`)

// guessFormat lets the first lines vote, since any one of them may be damaged or a title.
func guessFormat(head []source.Line) string {
	const mostVoters = 100
	switch {
	case spansLines(head):
		return formatJSON
	case instrument.StartsLVM(head[0].Text):
		return formatLVM
	}
	var text []byte
	for _, line := range head[:min(len(head), 10*mostVoters)] {
		if !bytes.HasPrefix(line.Text, []byte("```")) {
			text = append(append(text, line.Text...), '\n')
		}
	}
	voters := points(text)
	voters = voters[:min(len(voters), mostVoters)]
	votes := map[string]int{}
	for _, line := range voters {
		votes[voteOf(line)]++
	}
	for _, format := range []string{formatJSON, formatLines, formatNMEA} {
		if votes[format] > 0 && 2*votes[format] >= len(voters) {
			return format
		}
	}
	// The details above a table look like labelled values, so the file must also go on with those.
	goesOn := voteOf(head[max(0, len(head)-2)].Text) == formatLabelled
	if 2*votes[formatLabelled] > len(voters) && goesOn && !isOneColumn(voters) {
		return formatLabelled
	}
	return formatTable
}

// spacedValue matches a line such as "Distance: 21 cm", whose number is a cell of its own.
var spacedValue = regexp.MustCompile(`^[^:=]+[:=] +[-+.\d]+( |$)`)

// isOneColumn reports whether all lines have the same lone label, and so are a table with one column of numbers.
func isOneColumn(lines [][]byte) bool {
	first := decode.Labels(lex.Trim(lines[0]))
	return len(first) == 1 && !slices.ContainsFunc(lines, func(line []byte) bool {
		line = lex.Trim(line)
		return !spacedValue.Match(line) || !slices.Equal(decode.Labels(line), first)
	})
}

func voteOf(line []byte) string {
	switch {
	case startsAsJSON(line):
		return formatJSON
	case instrument.IsNMEA(line):
		return formatNMEA
	case decode.Labels(lex.Trim(line)) != nil && labelledNumber.Match(line):
		return formatLabelled
	case bytes.IndexByte(line, '=') > 0 && lineProtocol.Match(line):
		return formatLines
	}
	return formatTable
}

// spansLines reports whether the file starts with a JSON value that is spread over lines.
func spansLines(head []source.Line) bool {
	first := lex.Trim(head[0].Text)
	if len(head) < 2 || !startsAsJSON(first) || decode.OpenBrackets(first) <= 0 {
		return false
	}
	// An object that is cut short and followed by another is a damaged line.
	return head[1].Text[0] != '{' || first[0] == '[' || first[len(first)-1] == '['
}
