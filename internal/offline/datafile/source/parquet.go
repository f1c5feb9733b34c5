package source

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math/big"
	"strconv"
	"strings"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/record"
)

// OpenParquet replaces a Parquet file with its rows as CSV, below a line of names.
func (s *Source) OpenParquet(told *report.Report) (err error) {
	defer func() {
		// The library indexes by what the file says, and a damaged one can make it panic.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the Parquet file is damaged: %v", cause)
		}
	}()
	if s.gzipped {
		if err := s.unzip(); err != nil {
			return err
		}
	}
	file, err := parquet.OpenFile(s.data, s.Size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return fmt.Errorf("the Parquet file is cut short or damaged: %w", err)
	}
	s.IsConverted = true
	told.Guess("Parquet")
	table := newParquetTable(file.Schema(), told)
	return s.spool(func(w io.Writer) error { return table.write(w, file) })
}

// unzip replaces the source with its unpacked bytes, for a format that is not read from start to end.
func (s *Source) unzip() error {
	r, err := s.open()
	if err != nil {
		return err
	}
	return s.spool(func(w io.Writer) error {
		_, err := io.Copy(w, r)
		return s.explain(err)
	})
}

type parquetTable struct {
	names  []string
	places []int // in a row of CSV, of each of the file's columns; -1 if it is left out
	types  []parquet.Type
}

func newParquetTable(schema *parquet.Schema, told *report.Report) *parquetTable {
	t := &parquetTable{}
	var lists []string
	for _, path := range schema.Columns() {
		leaf, _ := schema.Lookup(path...)
		name := strings.Join(path, ".")
		t.types = append(t.types, leaf.Node.Type())
		if leaf.MaxRepetitionLevel > 0 {
			lists = append(lists, name)
			t.places = append(t.places, -1)
			continue
		}
		if strings.HasPrefix(name, "__index_level_") {
			name = "index" // This is how pandas names an index that had no name.
		}
		t.places = append(t.places, len(t.names))
		t.names = append(t.names, name)
	}
	if len(lists) > 0 {
		told.Note("left out columns that hold lists: %s", report.QuoteAll(lists))
	}
	return t
}

func (t *parquetTable) write(w io.Writer, file *parquet.File) error {
	out := csv.NewWriter(w)
	if err := out.Write(t.names); err != nil {
		return err
	}
	for _, group := range file.RowGroups() {
		if err := t.writeGroup(out, group); err != nil {
			return fmt.Errorf("the Parquet file cannot be read: %w", err)
		}
	}
	out.Flush()
	return out.Error()
}

func (t *parquetTable) writeGroup(out *csv.Writer, group parquet.RowGroup) error {
	in := group.Rows()
	defer func() { _ = in.Close() }()
	rows := make([]parquet.Row, 256)
	cells := make([]string, len(t.names))
	for left := group.NumRows(); left > 0; {
		n, err := in.ReadRows(rows[:min(int64(len(rows)), left)])
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if n == 0 {
			return io.ErrUnexpectedEOF
		}
		left -= int64(n)
		for _, row := range rows[:n] {
			for _, value := range row {
				if place := t.places[value.Column()]; place >= 0 {
					cells[place] = parquetText(value, t.types[value.Column()].LogicalType())
				}
			}
			if err := out.Write(cells); err != nil {
				return err
			}
		}
	}
	return nil
}

// parquetText writes a value as the reader of tables knows it. Logical may be nil.
func parquetText(v parquet.Value, logical *format.LogicalType) string {
	const longestText = 2 * record.MaxName // Text can only be a name, and this is too long for one.
	if v.IsNull() {
		return ""
	}
	if text, ok := logicalText(v, logical); ok {
		return text
	}
	switch v.Kind() {
	case parquet.Double:
		return strconv.FormatFloat(v.Double(), 'g', -1, 64)
	case parquet.Float:
		return strconv.FormatFloat(float64(v.Float()), 'g', -1, 32)
	case parquet.Int96:
		// This is Spark's time: the nanoseconds of the day, and the Julian day.
		const julianDayOf1970 = 2440588
		parts := v.Int96()
		day := time.Unix((int64(parts[2])-julianDayOf1970)*86400, 0)
		return day.Add(time.Duration(parts[1])<<32 | time.Duration(parts[0])).UTC().Format(time.RFC3339Nano)
	case parquet.FixedLenByteArray:
		return fmt.Sprintf("x%x", v.ByteArray()[:min(len(v.ByteArray()), longestText)])
	}
	return record.Cut(v.String(), longestText)
}

func logicalText(v parquet.Value, logical *format.LogicalType) (text string, ok bool) {
	if logical == nil {
		return "", false
	}
	switch meaning := logical.Value.(type) {
	case *format.TimestampType:
		layout := "2006-01-02T15:04:05.999999999"
		if meaning.IsAdjustedToUTC {
			layout = time.RFC3339Nano
		}
		return parquetTime(v.Int64(), meaning.Unit).Format(layout), true
	case *format.DateType:
		return time.Unix(int64(v.Int32())*86400, 0).UTC().Format(time.DateOnly), true
	case *format.TimeType:
		return parquetTime(v.Int64(), meaning.Unit).Format("15:04:05.999999999"), true
	case *format.DecimalType:
		return fmt.Sprintf("%se%d", unscaled(v), -meaning.Scale), true
	case *format.IntType:
		if v.Kind() == parquet.Int32 {
			return strconv.FormatUint(uint64(v.Uint32()), 10), !meaning.IsSigned
		}
		return strconv.FormatUint(v.Uint64(), 10), !meaning.IsSigned
	}
	return "", false
}

func parquetTime(count int64, unit format.TimeUnit) time.Time {
	switch unit.Value.(type) {
	case *format.MilliSeconds:
		return time.UnixMilli(count).UTC()
	case *format.MicroSeconds:
		return time.UnixMicro(count).UTC()
	}
	return time.Unix(0, count).UTC()
}

// unscaled returns the digits of a decimal, which is an integer or one in two's complement with its highest byte first.
func unscaled(v parquet.Value) *big.Int {
	const mostBytes = 64
	switch v.Kind() {
	case parquet.Int32:
		return big.NewInt(int64(v.Int32()))
	case parquet.Int64:
		return big.NewInt(v.Int64())
	}
	raw := v.ByteArray()
	raw = raw[max(0, len(raw)-mostBytes):]
	digits := new(big.Int).SetBytes(raw)
	if len(raw) > 0 && raw[0] >= 0x80 {
		digits.Sub(digits, new(big.Int).Lsh(big.NewInt(1), uint(8*len(raw))))
	}
	return digits
}
