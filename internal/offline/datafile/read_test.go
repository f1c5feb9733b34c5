package datafile

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/source"
	"fleetfilter/internal/record"
)

// outcome is all that one read gave.
type outcome struct {
	readings []record.Reading
	notices  []string
	bad      []string
	err      error
}

func options(t testing.TB, flags ...string) Options {
	t.Helper()
	var o Options
	fs := pflag.NewFlagSet("", pflag.ContinueOnError)
	o.Flags(fs)
	if err := fs.Parse(flags); err != nil {
		t.Fatal(err)
	}
	return o
}

func (out *outcome) watch(o Options) Options {
	o.Notice = func(line string) { out.notices = append(out.notices, line) }
	o.BadRow = func(line int, problem string) { out.bad = append(out.bad, fmt.Sprintf("%d: %s", line, problem)) }
	return o
}

func (out *outcome) add(r *record.Reading) error {
	out.readings = append(out.readings, *r)
	return nil
}

// readText reads text as the file f.csv.
func readText(text string, o Options) (out outcome) {
	src := source.FromText(text)
	defer src.Close()
	out.err = o.check()
	if out.err == nil {
		out.err = read(src, "f.csv", out.watch(o), func(_ int, r *record.Reading) error { return out.add(r) })
	}
	return out
}

func readPath(path string, o Options) (out outcome) {
	out.err = Read(path, out.watch(o), out.add)
	return out
}

// String shows readings as "sensor.field time value", with bars between them.
func (out outcome) String() string {
	var lines []string
	for _, r := range out.readings {
		line := fmt.Sprintf("%s %s %s", record.SeriesName(r.Sensor, r.Field),
			strings.TrimSuffix(string(record.AppendTime(nil, r.TS)), "Z"), strconv.FormatFloat(r.Value, 'f', -1, 64))
		if r.HasVariance {
			line += fmt.Sprintf("±%v", r.Variance)
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "|")
}

// example is a file and what it should give.
type example struct {
	name, text, flags string
	want              string   // the readings
	bad               []string // the start of each report
	notice, err       string   // a part of each
}

func checkExamples(t *testing.T, examples []example) {
	t.Helper()
	for _, e := range examples {
		t.Run(e.name, func(t *testing.T) {
			flags := strings.Fields(e.flags)
			for i := range flags {
				flags[i] = strings.ReplaceAll(flags[i], "~", " ")
			}
			e.check(t, readText(e.text, options(t, flags...)))
		})
	}
}

func (e example) check(t *testing.T, out outcome) {
	t.Helper()
	if e.err != "" {
		if out.err == nil || !strings.Contains(out.err.Error(), e.err) || len(out.readings) > 0 {
			t.Fatalf("got error %v and readings %.300s, want only an error with %q", out.err, out, e.err)
		}
		return
	}
	if out.err != nil || out.String() != e.want {
		t.Fatalf("error %v, notices %q, bad rows %.5q\n got %.600s\nwant %.600s",
			out.err, out.notices, out.bad, out, e.want)
	}
	if !slices.EqualFunc(out.bad, e.bad, strings.HasPrefix) {
		t.Errorf("bad rows are %q, want %q", out.bad, e.bad)
	}
	if !strings.Contains(strings.Join(out.notices, "\n"), e.notice) {
		t.Errorf("notices %q lack %q", out.notices, e.notice)
	}
}

func gzipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return b.String()
}

func writeFile(t testing.TB, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// repeat joins n rows.
func repeat(n int, row func(i int) string) string {
	var b strings.Builder
	for i := range n {
		b.WriteString(row(i) + "\n")
	}
	return b.String()
}

func unixRows(n int) string {
	return "ts,value\n" + repeat(n, func(i int) string {
		return fmt.Sprintf("%d,%d.%02d", 1700000000+i, 20+i%7, i*37%100)
	})
}

func TestSensorIsTheFileName(t *testing.T) {
	out := readPath(writeFile(t, "plant1.boiler.CSV.gz", gzipped("value\n1\n")), Options{})
	example{want: "plant1.boiler 1970-01-01T00:00:00 1", notice: "gzip"}.check(t, out)
}

func TestStandardInputLeavesNoFileBehind(t *testing.T) {
	const rows = 300_000 // more than is kept in memory
	file, err := os.Open(writeFile(t, "in", unixRows(rows)))
	if err != nil {
		t.Fatal(err)
	}
	defer func(stdin *os.File) { os.Stdin, _ = stdin, file.Close() }(os.Stdin)
	os.Stdin = file
	spool := t.TempDir()
	t.Setenv("TMPDIR", spool)
	out := readPath("-", Options{})
	if out.err != nil || len(out.readings) != rows || out.readings[rows-1].Sensor != "stdin" {
		t.Fatalf("got %d readings and error %v", len(out.readings), out.err)
	}
	if left, _ := os.ReadDir(spool); len(left) > 0 {
		t.Errorf("left %v", left)
	}
}

func TestEmitErrorStopsTheRead(t *testing.T) {
	stop, calls := errors.New("stop"), 0
	err := Read(writeFile(t, "f.csv", unixRows(10)), Options{}, func(*record.Reading) error { calls++; return stop })
	if err != stop || calls != 1 { //nolint:errorlint // it must come back unwrapped
		t.Errorf("got %v after %d calls", err, calls)
	}
}

func TestRowsAppendedDuringTheReadAreNotSeen(t *testing.T) {
	path := writeFile(t, "f.csv", unixRows(10))
	var out outcome
	o := Options{Notice: func(string) { _ = os.WriteFile(path, []byte(unixRows(10)+"1,1\n"), 0o600) }}
	if err := Read(path, o, out.add); err != nil || len(out.readings) != 10 {
		t.Errorf("got %d readings and error %v", len(out.readings), err)
	}
}

func TestProgressRisesToTheTotal(t *testing.T) {
	for _, text := range []string{unixRows(50_000), gzipped(unixRows(50_000)), unixRows(50_000) + "1600000000,1\n"} {
		var seen []int64
		out := readText(text, Options{Progress: func(done, total int64) {
			seen = append(seen, done)
			if total != int64(len(text)) {
				t.Errorf("the total is %d", total)
			}
		}})
		if out.err != nil || len(seen) < 3 || !slices.IsSorted(seen) || seen[len(seen)-1] != int64(len(text)) {
			t.Errorf("progress of %d bytes was %v, error %v", len(text), seen, out.err)
		}
	}
}

func TestRefusals(t *testing.T) {
	whole := gzipped(unixRows(5000))
	checkExamples(t, []example{
		{name: "empty", text: "", err: "empty"},
		{name: "header only", text: "ts,value\n", err: "no readings"},
		{name: "only text", text: "a,b\nx,y\n", err: "holds numbers"},
		{
			name: "long line", text: "value\n1\n" + strings.Repeat("1", source.MaxLine+1),
			err: "line 3: a line is longer",
		},
		{name: "many columns", text: strings.Repeat("1,", naming.MaxColumns) + "1\n", err: "more than 4096 columns"},
		{name: "long name", text: "ts," + strings.Repeat("x", 513) + "\n1,2\n", err: "longer than 512"},
		{name: "cut gzip", text: whole[:len(whole)/2], err: "gzip data is cut short"},
		{name: "xls", text: "\xD0\xCF\x11\xE0\xA1", err: "xls"},
		{name: "binary", text: "\x01\x02\x03\x04\x05\x06", err: "not text"},
		{name: "zip", text: "PK\x03\x04", err: "xlsx"},
		{
			name: "no such column", text: "ts,a\n1,2\n", flags: "--column b",
			err: `--column "b" matches none of "ts", "a"`,
		},
		{name: "encoding", text: "1\n", flags: "--encoding x", err: "--encoding"},
		{name: "delimiter", text: "1\n", flags: "--delimiter xy", err: "--delimiter"},
		{name: "time format", text: "1\n", flags: "--time-format YYYY", err: "--time-format"},
		{name: "sheet of a CSV", text: "1\n", flags: "--sheet 2", err: "--sheet"},
	})
	if out := readPath(t.TempDir(), Options{}); out.err == nil || !strings.Contains(out.err.Error(), "folder") {
		t.Errorf("a folder gave %v", out.err)
	}
}
