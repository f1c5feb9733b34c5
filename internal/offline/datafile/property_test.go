package datafile

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"fleetfilter/internal/record"
)

func byTime(a, b record.Reading) int { return cmp.Compare(a.TS, b.TS) }

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

// timeStyle writes a time under its names, with a bar between cells.
type timeStyle struct{ names, layout string }

func (s timeStyle) cells(at time.Time) []string {
	switch s.layout {
	case "s":
		return []string{strconv.FormatInt(at.Unix(), 10)}
	case "ms":
		return []string{strconv.FormatInt(at.UnixMilli(), 10)}
	case "days":
		return []string{strconv.FormatFloat(float64(at.Unix())/86400+25569, 'f', 10, 64)}
	case time.RFC3339:
		at = at.In(time.FixedZone("", -(3*3600 + 1800)))
	}
	return strings.Split(at.Format(s.layout), "|")
}

var timeStyles = []timeStyle{
	{"ts", "s"}, {"Timestamp", "ms"}, {"Date", "days"}, {"when", time.RFC3339}, {"TIME", time.DateTime},
	{"time", "20060102150405"},
	{"Datum", "02.01.2006 15:04:05"}, {"logged", "1/2/2006 3:04:05 PM"}, {"time", "Jan 2, 2006 15:04:05"},
	{"time", "02-Jan-06 15:04:05"},
	{"Date|Time", "02/01/2006|15.04.05"}, {"Time|Date", "3:04:05 PM|2006-01-02"}, {
		"year|month|day|hour|minute|second", "2006|1|2|15|4|5",
	},
}

// randomTable returns a header and rows, and the readings that they hold.
func randomTable(rng *rand.Rand, mark string) (rows [][]string, want []record.Reading) {
	style, hasSensor := pick(rng, timeStyles...), rng.IntN(2) == 0
	fields := []string{"value", "Température", "rh_%", "p"}[rng.IntN(2) : 2+rng.IntN(3)]
	header := slices.Concat(strings.Split(style.names, "|"), fields)
	if hasSensor {
		header = append(header, "Sensor")
	}
	// The first day is above 12, so no date is in doubt.
	at := time.Date(2001+rng.IntN(30), time.Month(1+rng.IntN(12)), 13+rng.IntN(10), rng.IntN(24), 1+rng.IntN(59), 7, 0,
		time.UTC)
	for i := range 3 + rng.IntN(30) {
		row, sensor := style.cells(at), "f"
		if hasSensor {
			sensor = pick(rng, "küche", "b 2", `a"b`, "x,y;z")
		}
		for _, name := range fields {
			r := record.Reading{
				Sensor: sensor, Field: strings.TrimPrefix(name, "value"), TS: at.UnixNano(), Value: math.NaN(),
			}
			cell := pick(rng, "", "NaN", "n/a", "-")
			if i == 0 || rng.IntN(8) > 0 {
				r.Value = float64(rng.IntN(400_000)-200_000) / 100
				cell = strings.Replace(strconv.FormatFloat(r.Value, pick[byte](rng, 'f', 'f', 'E'), -1, 64), ".", mark,
					1)
			}
			row, want = append(row, cell), append(want, r)
		}
		if hasSensor {
			row = append(row, sensor)
		}
		rows = append(rows, row)
		at = at.Add(time.Duration(1+rng.IntN(100_000)) * time.Second)
	}
	if rng.IntN(3) == 0 {
		slices.Reverse(rows)
	}
	if rng.IntN(3) == 0 {
		header = slices.Insert(header, 0, pick(rng, "#", "Record", "index"))
		for i := range rows {
			rows[i] = slices.Insert(rows[i], 0, strconv.Itoa(i+1))
		}
	}
	return slices.Insert(rows, 0, header), want
}

func writeDialect(rng *rand.Rand, rows [][]string) string {
	var b strings.Builder
	b.WriteString(pick(rng, "", "", "Boiler house log\n\n", "# exported by a logger, version 2.1\n",
		"Serial: 1234\nInterval: 10 min\n"))
	w := csv.NewWriter(&b)
	w.Comma = pick(rng, ',', ';', '\t', '|', ' ')
	trailing := rng.IntN(4) == 0
	for _, row := range rows {
		if w.Comma == ' ' {
			for _, cell := range row {
				if cell == "" || strings.ContainsAny(cell, ` "`) {
					cell = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
				}
				fmt.Fprintf(&b, " %12s", cell)
			}
			b.WriteString("\n")
		} else if trailing {
			_ = w.Write(append(row, ""))
		} else {
			_ = w.Write(row)
		}
		if rng.IntN(10) == 0 {
			_ = w.Write(make([]string, len(row)))
		}
		w.Flush()
	}
	return encode(rng, b.String())
}

func encode(rng *rand.Rand, text string) string {
	text = strings.ReplaceAll(text, "\n", pick(rng, "\n", "\r\n", "\r"))
	switch rng.IntN(6) {
	case 0:
		text = "\uFEFF" + text
	case 1:
		text = utf16(text, pick(rng, unicode.LittleEndian, unicode.BigEndian),
			pick(rng, unicode.UseBOM, unicode.IgnoreBOM))
	case 2:
		text, _ = charmap.Windows1252.NewEncoder().String(text)
	case 3:
		text = gzipped(text)
	}
	return text
}

func TestRandomTablesReadBackEqual(t *testing.T) {
	for seed := range uint64(1000) {
		rng := rand.New(rand.NewPCG(seed, 1))
		rows, want := randomTable(rng, pick(rng, ".", ","))
		text := writeDialect(rng, rows)
		out := readText(text, Options{})
		if out.err != nil || len(out.bad) > 0 || out.String() != (outcome{readings: want}).String() {
			t.Fatalf("seed %d: error %v, notices %q, bad rows %q\n%.500q\n got %.300s\nwant %.300s",
				seed, out.err, out.notices, out.bad, text, out, outcome{readings: want})
		}
	}
}

func TestRandomJSONReadsBackEqual(t *testing.T) {
	for seed := range uint64(200) {
		rng := rand.New(rand.NewPCG(seed, 2))
		var want outcome
		var objects []string
		for i := range 1 + rng.IntN(20) {
			r := record.Reading{
				Sensor: pick(rng, "a", "küche", `}"],\`), TS: 17e17 + int64(i)*1e9 + rng.Int64N(1e9),
				Value: rng.NormFloat64(),
			}
			want.readings = append(want.readings, r)
			objects = append(objects, string(r.AppendJSON(nil)))
		}
		rng.Shuffle(len(objects), func(i, j int) { objects[i], objects[j] = objects[j], objects[i] })
		text := pick(rng, strings.Join(objects, "\n"), "["+strings.Join(objects, ",")+"]",
			"[\n  "+strings.Join(objects, ",\n  ")+"\n]\n",
			strings.ReplaceAll(strings.Join(objects, "\n"), `,"ts"`, ",\n \"ts\""))
		if out := readText(encode(rng, text), Options{}); out.err != nil || out.String() != want.String() {
			t.Fatalf("seed %d: error %v\n%s\n got %s\nwant %s", seed, out.err, text, out, want)
		}
	}
}

// FuzzRead covers every parser: the second argument picks flags, and the third is a time pattern.
func FuzzRead(f *testing.F) {
	flagSets := [][]string{
		nil, {"--keep-order"}, {"--timezone", "Europe/Berlin"}, {"--delimiter", "space"},
		{"--no-header", "--decimal", "comma"},
		{"--header-line", "2", "--sensor", "s"}, {"--time-column", "1", "--time-column", "2"}, {"--time-format", "ms"},
		{"--time-format", "spreadsheet"}, {
			"--date-order", "ymd", "--sensor-column", "2",
		}, {"--format", "json"}, {"--column", "2"},
	}
	for i, e := range slices.Concat(layouts, columnExamples, timeExamples, messageExamples, instrumentExamples,
		oddTableExamples) {
		f.Add([]byte(fill(e.text)), uint8(i%2*i), "")
	}
	f.Add([]byte("when,value\n171/2024 Jun 11h40:00.5 PM +02,1\n"), uint8(0), "%j/%Y %b %Ih%M:%S.%f %p %z")
	for _, text := range []string{
		"1718797200\n4\n1\n2\n3\n", "a,1,,0,1\nb,2,,1,2\n,,,2,3\n,,,3,4\n,,,4,5\n", "time,a,\n2024-06-19,11:40,AM,1,\n",
		"Date Time a\n2024-06-19 11:40 1.5 2\n", "ts,at,EAN,v\n,$0,71,1\n$1,$1,72,2\n", "e\u0301=1&b=2\n\u00e9=2&b=1;2\n",
	} {
		f.Add([]byte(fill(text)), uint8(0), "")
	}
	f.Add([]byte(gzipped(unixRows(3))), uint8(0), "")
	f.Add([]byte(workbook(f, false)), uint8(0), "")
	f.Add([]byte(parquetFile(f)), uint8(0), "")
	var sets []Options
	for _, flags := range flagSets {
		sets = append(sets, options(f, flags...))
	}
	f.Fuzz(func(t *testing.T, data []byte, flags uint8, pattern string) {
		o := sets[int(flags)%len(sets)]
		if strings.Contains(pattern, "%") {
			o.TimeFormat = pattern
		}
		out := readText(string(data), o)
		if (out.err == nil) != (len(out.readings) > 0) {
			t.Fatalf("%d readings with error %v", len(out.readings), out.err)
		}
		if !o.KeepOrder && !slices.IsSortedFunc(out.readings, byTime) {
			t.Fatalf("not in time order: %s", out)
		}
		for _, r := range out.readings {
			if r.Sensor == "" || max(len(r.Sensor), len(r.Field)) > record.MaxName ||
				!utf8.ValidString(r.Sensor+r.Field) ||
				math.IsInf(r.Value, 0) || !(r.Variance >= 0) || r.Clock != record.DeviceClock {
				t.Fatalf("invalid reading %+v", r)
			}
		}
	})
}
