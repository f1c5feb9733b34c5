package sqlout

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"fleetfilter/internal/record"
)

type textPrinter struct {
	w       io.Writer
	format  string
	names   []string
	layouts []string // of each column's times
	table   *tabwriter.Writer
	rows    int
}

func newText(w io.Writer, columns []driver.ColumnType, format string) *textPrinter {
	p := &textPrinter{w: w, format: format, names: names(columns), table: tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	var header, rule []any
	for _, c := range columns {
		p.layouts = append(p.layouts, timeLayout(c.DatabaseTypeName(), format))
		header = append(header, c.Name())
		rule = append(rule, strings.Repeat("─", len([]rune(c.Name()))))
	}
	// Writes are buffered, and an error shows again at the end.
	if format == "csv" || format == "table" {
		_ = p.row(header)
	}
	if format == "table" {
		_ = p.row(rule)
	}
	return p
}

var subseconds = regexp.MustCompile(`DateTime64\(([1-9])`)

// timeLayout is ClickHouse's own for tab-separated text, and RFC 3339 for other programs.
func timeLayout(columnType, format string) string {
	switch digits := subseconds.FindStringSubmatch(columnType); {
	case !strings.Contains(columnType, "DateTime"):
		return time.DateOnly
	case format == "csv" || format == "jsonl":
		return time.RFC3339Nano
	case format == "table":
		return time.DateTime + ".999999999"
	case digits != nil:
		return time.DateTime + "." + strings.Repeat("0", int(digits[1][0]-'0'))
	}
	return time.DateTime
}

var tsvEscapes = strings.NewReplacer(`\`, `\\`, "\t", `\t`, "\n", `\n`, "\r", `\r`, "\x00", `\0`)

func (p *textPrinter) row(values []any) (err error) {
	cells := make([]string, len(values))
	for i, v := range values {
		cells[i] = p.cell(i, v)
	}
	switch p.format {
	case "csv":
		_, err = fmt.Fprintln(p.w, strings.Join(cells, ","))
	case "jsonl":
		_, err = fmt.Fprintf(p.w, "{%s}\n", strings.Join(cells, ","))
	case "tsv":
		_, err = fmt.Fprintln(p.w, strings.Join(cells, "\t"))
	default:
		err = p.tableRow(cells)
	}
	return err
}

// tableRow aligns a long answer in parts, since the writer would otherwise hold all of it in memory.
func (p *textPrinter) tableRow(cells []string) error {
	const rowsInPart = 1000
	if _, err := fmt.Fprintln(p.table, strings.Join(cells, "\t")); err != nil {
		return err
	}
	p.rows++
	if p.rows%rowsInPart == 0 {
		return p.table.Flush()
	}
	return nil
}

// nullTexts says how each format but JSON writes NULL.
var nullTexts = map[string]string{"csv": "", "tsv": `\N`, "table": "NULL"}

func (p *textPrinter) cell(i int, v any) string {
	if p.format == "jsonl" {
		return string(record.AppendString(nil, p.names[i])) + ":" + asJSON(v, p.layouts[i])
	}
	if v == nil {
		return nullTexts[p.format]
	}
	text := asText(v, p.layouts[i])
	switch {
	case p.format == "csv" && isNumber(text) && reflect.TypeOf(v).Kind() != reflect.String:
		return text
	case p.format == "csv":
		return string(record.AppendCSVText(nil, text))
	case p.format == "tsv":
		return tsvEscapes.Replace(text)
	case strings.ContainsFunc(text, unicode.IsControl):
		return strconv.Quote(text) // Control characters in a payload must not steer the terminal.
	}
	return text
}

func asText(v any, layout string) string {
	switch v := v.(type) {
	case time.Time:
		return v.Format(layout)
	case float32:
		return strconv.FormatFloat(float64(v), 'g', -1, 32)
	case float64:
		if math.IsNaN(v) || math.IsInf(v, 0) {
			return strings.ToLower(strings.TrimPrefix(fmt.Sprint(v), "+"))
		}
		return string(record.AppendNumber(nil, v))
	case fmt.Stringer:
		return v.String()
	}
	if kind := reflect.TypeOf(v).Kind(); kind == reflect.Slice || kind == reflect.Map {
		return asJSON(v, layout)
	}
	return fmt.Sprint(v)
}

func asJSON(v any, layout string) string {
	switch v := v.(type) {
	case float64:
		return string(record.AppendNumber(nil, v))
	case time.Time:
		return strconv.Quote(v.Format(layout))
	case nil, fmt.Stringer: // A slice that prints itself, such as an IP address, is no list.
	default:
		if list := reflect.ValueOf(v); list.Kind() == reflect.Slice {
			items := make([]string, list.Len())
			for i := range items {
				items[i] = asJSON(plain(list.Index(i)), layout)
			}
			return "[" + strings.Join(items, ",") + "]"
		}
	}
	text, err := json.Marshal(v)
	if err != nil {
		return string(record.AppendString(nil, fmt.Sprint(v)))
	}
	return string(text)
}

func isNumber(text string) bool {
	_, err := strconv.ParseFloat(text, 64)
	return err == nil
}

func (p *textPrinter) close() error { return p.table.Flush() }
