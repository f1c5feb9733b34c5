package datafile

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/pflag"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/offline/datafile/clock"
	"fleetfilter/internal/offline/datafile/table"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// TableOptions are the options that concern rows and columns.
type TableOptions = table.Options

// Options say how to read a file. Whatever is left at its zero value is guessed.
type Options struct {
	TableOptions

	KeepOrder bool
	Format    string // one of formats
	Sheet     string
	Encoding  string

	// Rules may be nil. Its inputs apply to messages, and their zones to tables too.
	Rules *rules.Set
	// Notice is told what was guessed, in one line, and then anything else worth knowing.
	Notice func(line string)
	// BadRow is told of every row or cell that gave no reading.
	BadRow func(line int, problem string)
	// Progress is told how much of the work is done, scaled to the file's size in bytes.
	Progress func(done, total int64)
}

// Flags registers a flag for every option that a user can set. Errors from Read name these flags.
func (o *Options) Flags(fs *pflag.FlagSet) {
	fs.StringVar(&o.Sensor, "sensor", o.Sensor, "the sensor's `name` (default: a sensor column, else the file's name)")
	fs.StringArrayVar(&o.Columns, "column", o.Columns,
		"read only the column of this `name` or position; repeat for more")
	fs.BoolVar(&o.KeepOrder, "keep-order", o.KeepOrder, "keep the rows in the file's order instead of time order")
	fs.Var(zoneFlag{&o.Timezone}, "timezone", "the zone of times that name none, "+
		"such as Europe/Berlin or +02:00 (default: what the file declares, else UTC)")
	fs.StringVar(&o.Format, "format", o.Format, "the file's `kind`: "+strings.Join(formats, ", "))
	fs.StringVar(&o.Sheet, "sheet", o.Sheet, "the `name` or position of a workbook's sheet")
	fs.StringVar(&o.Encoding, "encoding", o.Encoding,
		"the text's encoding, by `name`, such as utf-16le or windows-1251")
	fs.StringVar(&o.Delimiter, "delimiter", o.Delimiter,
		"the `character` between cells, or comma, semicolon, tab, space or none")
	fs.StringVar(&o.Decimal, "decimal", o.Decimal, "the decimal `mark`: point or comma")
	fs.IntVar(&o.HeaderLine, "header-line", o.HeaderLine, "the `line` that names the columns, counted from 1")
	fs.BoolVar(&o.NoHeader, "no-header", o.NoHeader, "no line names the columns")
	fs.StringArrayVar(&o.TimeColumns, "time-column", o.TimeColumns,
		"the `name` or position of the time column, or none; repeat for a time in several columns")
	fs.StringVar(&o.TimeFormat, "time-format", o.TimeFormat, "the `form` of times: unix, ns, us, ms, s, min, h, d, "+
		"spreadsheet, compact, or a pattern such as '%d/%m/%Y %H:%M'")
	fs.StringVar(&o.DateOrder, "date-order", o.DateOrder,
		"the `order` of day, month and year in a date such as 01/02/03: dmy, mdy or ymd")
	fs.StringVar(&o.SensorColumn, "sensor-column", o.SensorColumn,
		"the `name` or position of the column that names the sensor, or none")
}

// check refuses options that cannot be meant, before any file is read, and gives each its usual spelling.
func (o *Options) check() error {
	o.Format = respell(o.Format, map[string]string{"csv": formatTable, "tsv": formatTable, "jsonl": formatJSON})
	o.Decimal = respell(o.Decimal, map[string]string{".": "point", "dot": "point", ",": "comma"})
	o.DateOrder = strings.ToLower(o.DateOrder)
	switch {
	case o.Format != "" && !slices.Contains(formats, o.Format):
		return fmt.Errorf("--format must be one of %s, not %q", strings.Join(formats, ", "), o.Format)
	case !slices.Contains([]string{"", "point", "comma"}, o.Decimal):
		return fmt.Errorf("--decimal must be point or comma, not %q", o.Decimal)
	case !slices.Contains([]string{"", "dmy", "mdy", "ymd"}, o.DateOrder):
		return fmt.Errorf("--date-order must be dmy, mdy or ymd, not %q", o.DateOrder)
	case o.TimeFormat != "" && !clock.IsTimeFormat(o.TimeFormat):
		return fmt.Errorf("--time-format must be unix, ns, us, ms, s, min, h, d, spreadsheet, "+
			"compact or a pattern such as '%%d/%%m/%%Y', not %q", o.TimeFormat)
	case o.HeaderLine < 0:
		return errors.New("--header-line counts from 1")
	case o.HeaderLine > 0 && o.NoHeader:
		return errors.New("--header-line and --no-header contradict each other")
	case len(o.Sensor) > record.MaxName || !utf8.ValidString(o.Sensor):
		return fmt.Errorf("--sensor must be UTF-8 of at most %d bytes", record.MaxName)
	}
	return nil
}

func respell(word string, spellings map[string]string) string {
	word = strings.ToLower(word)
	if usual, ok := spellings[word]; ok {
		return usual
	}
	return word
}

type zoneFlag struct{ zone **time.Location }

func (zoneFlag) Type() string { return "zone" }

func (f zoneFlag) String() string {
	if f.zone == nil || *f.zone == nil {
		return ""
	}
	return (*f.zone).String()
}

func (f zoneFlag) Set(name string) error {
	*f.zone = datetime.FindZone(name)
	if *f.zone == nil {
		return errors.New("use a name such as Europe/Berlin, or an offset such as +02:00")
	}
	return nil
}
