package datafile

import (
	"fmt"
	"math"
	"testing"
	"time"
)

func TestTimeSpellings(t *testing.T) {
	var examples []example
	for _, text := range []string{
		"2024-06-19T11:40:00Z", "2024-06-19 11:40", "2024/6/19 11:40:00.000", "2024.06.19 11.40.00",
		"2024-06-19 11-40-00",
		"2024-06-19T13:40:00+02:00", "2024-06-19 06:40:00 -0500", "2024-06-19 13:40:00 +0200 CEST",
		"2024-06-19 13:40 Europe/Berlin",
		"20240619T114000Z", "20240619114000", "202406191140", "2024年6月19日 11:40", "19/06/2024 11:40",
		"6/19/2024 11:40:00 AM",
		"19.06.24 11:40", "19-Jun-2024 11:40", "19Jun2024:11:40:00", "June 19th, 2024 at 11:40\u202Fam",
		"19. Juni 2024, 11:40",
		"Wed, 19 Jun 2024 11:40:00 GMT", "Wed Jun 19 11:40:00 UTC 2024", "19/Jun/2024:11:40:00 +0000",
		"11:40 19/06/2024",
		"1718797200", "1718797200000", "1718797200000000000", "1.7187972e9", "1718797200,0", "45462.48611",
		"45462,4861111111",
	} {
		examples = append(examples, example{name: text, text: "time;value\n" + text + ";1\n", want: "f $0 1"})
	}
	checkFilled(t, examples)
}

var timeExamples = []example{
	{name: "nanoseconds", text: "ts,value\n1718797200.123456789,1\n", want: "f $0.123456789 1"},
	{
		name: "noon and midnight", text: "ts,value\n6/19/2024 12:05 AM,1\n6/19/2024 12:05 PM,2\n",
		want: "f 2024-06-19T00:05:00 1|f 2024-06-19T12:05:00 2",
	},
	{name: "hour 24", text: "ts,value\n2024-06-19 24:00,1\n", want: "f 2024-06-20T00:00:00 1"},
	{name: "old", text: "date,value\n1871-01-01,1\n", want: "f 1871-01-01T00:00:00 1"},
	{
		name: "no such date", text: "ts,value\n2024-02-30,1\n$0,1\n9999-01-01,1\n", want: "f $0 1",
		bad: []string{"2: ", "4: "},
	},
	{name: "date and time", text: "Time,value,Date\n11.40.00,1,19.06.2024\n", want: "f $0 1"},
	{
		name: "time that looks like a date", text: "Date;Time;value\n19.06.2024;11.10.10;1\n",
		want: "f 2024-06-19T11:10:10 1",
	},
	{
		name: "date and HHMM", text: "date,time,value\n20240619,0,1\n20240619,1140,2\n",
		want: "f 2024-06-19T00:00:00 1|f $0 2",
	},
	{name: "date and hour", text: "date,hour,value\n2024-06-19,11,1\n", want: "f 2024-06-19T11:00:00 1"},
	{name: "days and fraction", text: "date,time,value\n45462,0.486111,1\n", want: "f $0 1"},
	{name: "date and unreadable time", text: "date,time,value\n2024-06-19,noon,1\n", err: `"noon"`},
	{name: "parts", text: "Year,Month,Day,Hour,Min,value\n2024,Jun,19,11,40,1\n", want: "f $0 1"},
	{name: "min is a minimum", text: "year,month,day,min\n2024,6,19,4\n", want: "f.min 2024-06-19T00:00:00 4"},
	{name: "day of the year", text: "year,doy,hhmm,value\n2024,171,1140,1\n", want: "f $0 1"},
	{
		name: "parts by position", text: "2024 6 19 11 40 1\n",
		flags: "--time-column 1 --time-column 2 --time-column 3 --time-column 4 --time-column 5", want: "f $0 1",
	},
	{name: "PM and zone in columns", text: "date,time,,tz,value\n2024-06-19,1:40,PM,CEST,1\n", want: "f $0 1"},
	{name: "elapsed", text: "Time (ms),value\n1500,1\n", want: "f 1970-01-01T00:00:01.5 1"},
	{name: "elapsed, unit below", text: "time,value\nmin,V\n1.5,1\n", want: "f 1970-01-01T00:01:30 1"},
	{name: "given unit", text: "ts,value\n1500,1\n", flags: "--time-format ms", want: "f 1970-01-01T00:00:01.5 1"},
	{name: "a response time is a reading", text: "ts,response time\n$0,3\n", want: "f.response time $0 3"},
	{name: "a second time is not", text: "time,epoch,value\n$0,1718797200,1\n", want: "f $0 1"},
	{
		name: "over midnight", text: "time,value\n23:59,1\n00:01,2\n",
		want: "f 1970-01-01T23:59:00 1|f 1970-01-02T00:01:00 2",
	},
	{name: "pattern", text: "when,value\n171/2024 11h40,1\n", flags: "--time-format %j/%Y~%Hh%M", want: "f $0 1"},
	{
		name: "no time, as told", text: "ts,value\n5,1\n", flags: "--time-column none --column value",
		want: "f 1970-01-01T00:00:00 1",
	},
	{name: "unreadable", text: "time,value\nJun 19 11:40,1\n", err: "--time-format"},
	{name: "rounded by a spreadsheet", text: "ts,value\n1.7188E+09,1\n1.7188E+09,2\n", err: "rounded"},
	{name: "days or seconds", text: "ts,value\n45462,1\n45463,2\n", err: "--time-format spreadsheet"},
	{
		name: "days, as told", text: "ts,value\n45462,1\n", flags: "--time-format spreadsheet",
		want: "f 2024-06-19T00:00:00 1",
	},

	{name: "day or month", text: "ts,value\n01/02/2024,1\n02/02/2024,2\n", err: "--date-order dmy"},
	{
		name: "month first, as told", text: "ts,value\n01/02/2024,1\n", flags: "--date-order mdy",
		want: "f 2024-01-02T00:00:00 1",
	},
	{name: "the same either way", text: "ts,value\n02/02/2024,1\n", want: "f 2024-02-02T00:00:00 1"},
	{
		name: "told by the order", text: "ts,value\n11/01/2024,1\n12/01/2024,2\n01/02/2024,3\n",
		want: "f 2024-01-11T00:00:00 1|f 2024-01-12T00:00:00 2|f 2024-02-01T00:00:00 3",
	},
	{
		name: "both orders", text: "ts,value\n13/01/2024,1\n01/14/2024,2\n",
		err: "line 2 is day first, and that on line 3 month first",
	},
	{name: "year first or last", text: "ts,value\n24/06/19,1\n24/06/20,2\n", err: "--date-order ymd"},
	{name: "year first", text: "ts,value\n99/06/19,1\n", want: "f 1999-06-19T00:00:00 1"},

	{
		name: "given zone", text: "ts,value\n2024-06-19 13:40,1\n$1Z,2\n", flags: "--timezone Europe/Berlin",
		want: "f $0 1|f $1 2",
	},
	{name: "declared zone", text: "# Time zone: Europe/Berlin\nts,value\n2024-06-19 13:40,1\n", want: "f $0 1"},
	{
		name: "zone in a table of details",
		text: "lat,timezone,alt\n52.5,Europe/Berlin,38\n\nts,value\n2024-06-19 13:40,1\n2024-06-19 13:50,2\n",
		want: "f $0 1|f $1 2",
	},
	{name: "unclear zone in the header", text: "Time (CST),value\n$0,1\n", want: "f $0 1", notice: "--timezone"},
	{name: "zone with several meanings", text: "ts,value\n2024-06-19 12:40 BST,1\n", err: "--timezone"},
	{
		name: "that zone, as told", text: "ts,value\n2024-06-19 12:40 BST,1\n", flags: "--timezone Europe/London",
		want: "f $0 1",
	},

	{
		name: "equal times keep their order", text: "ts,value\n$0,1\n$1,3\n$0,2\n$1,4\n",
		want: "f $0 1|f $0 2|f $1 3|f $1 4", notice: "time order",
	},
	{
		name: "newest first", text: "ts,a,b\n$1,5,6\n$0,3,4\n$0,1,2\n",
		want: "f.a $0 1|f.b $0 2|f.a $0 3|f.b $0 4|f.a $1 5|f.b $1 6",
	},
	{name: "order kept", text: "ts,value\n$1,2\n$0,1\n", flags: "--keep-order", want: "f $1 2|f $0 1"},
}

func TestTimes(t *testing.T) { checkFilled(t, timeExamples) }

func TestRepeatedAutumnHour(t *testing.T) {
	o := options(t, "--timezone", "Europe/Berlin")
	start := time.Date(2024, 10, 26, 22, 0, 0, 0, time.UTC)
	for _, step := range []time.Duration{time.Minute, 25 * time.Minute, 30 * time.Minute, time.Hour} {
		for _, newestFirst := range []bool{false, true} {
			n := int(6 * time.Hour / step)
			out := readText("ts,sensor,value\n"+repeat(2*n, func(i int) string {
				if newestFirst {
					i = 2*n - 1 - i
				}
				return fmt.Sprintf("%s,s%d,%d",
					start.Add(time.Duration(i/2)*step).In(o.Timezone).Format(time.DateTime), i%2, i/2)
			}), o)
			if out.err != nil || len(out.readings) != 2*n {
				t.Fatalf("got %d readings and error %v", len(out.readings), out.err)
			}
			for _, r := range out.readings {
				if want := start.Add(time.Duration(r.Value) * step); r.TS != want.UnixNano() {
					t.Fatalf("step %v, newest first %v: got %v, want %v",
						step, newestFirst, time.Unix(0, r.TS).UTC(), want)
				}
			}
		}
	}
}

// What settles each of these files comes long after the rows that are sampled.
func TestLateEvidence(t *testing.T) {
	const n = 50_000
	start := time.Date(2024, 3, 1, 0, 0, 0, 0, time.UTC)
	minute := func(i int) time.Time { return start.Add(time.Duration(i) * time.Minute / 3) }
	unix := func(i int) int64 { return minute(i).Unix() }
	for _, c := range []struct {
		name, header, last string
		row                func(i int) string
		want               string // the first and last reading
	}{
		{"month first", "ts,value", "03/13/2024 00:00:00,2", func(i int) string {
			return minute(i).Format("01/02/2006 15:04:05") + ",1"
		}, "f 2024-03-01T00:00:00 1|f 2024-03-13T00:00:00 2"},
		{"decimal mark", "ts;value", "1718797200;0,5", func(i int) string {
			return fmt.Sprint(unix(i), ";1.234")
		}, "f 2024-03-01T00:00:00 1234|f $0 0.5"},
		{"empty column", "ts,a,b", "1718797200,1,2", func(i int) string {
			return fmt.Sprint(unix(i), ",1,")
		}, "f.a 2024-03-01T00:00:00 1|f.b $0 2"},
		{"short rows", "ts,a,b", "1718797200,1,2", func(i int) string {
			return fmt.Sprint(unix(i), ",1")
		}, "f.a 2024-03-01T00:00:00 1|f.b $0 2"},
		{"missing values", "sensor;value", "b;2,5", func(int) string {
			return "a;NaN"
		}, "a 1970-01-01T00:00:00 NaN|a 1970-01-01T13:53:19 NaN"},
		{"errors", "ts,a,b", "1718797200,1,2", func(i int) string {
			return fmt.Sprint(unix(i), ",1,ERR")
		}, "f.a 2024-03-01T00:00:00 1|f.b $0 2"},
		{"empty time", "when,value", fill("$0,2"), func(int) string { return ",1" }, "f $0 2|f $0 2"},
		{"seconds, not days", "time,value", "90001,2", func(i int) string {
			return fmt.Sprintf("%.5f,1", 40000+float64(i)*1.00001)
		}, "f 1970-01-01T11:06:40 1|f 1970-01-02T01:00:01 2"},
		{"no row number", "k,x", "7,2", func(i int) string {
			return fmt.Sprint(i, ",1")
		}, "f.k 1970-01-01T00:00:00 0|f.x 1970-01-01T13:53:20 2"},
		{"accent", "ts,sensor,value", "1718797200,k\xFCche,2", func(i int) string {
			return fmt.Sprint(unix(i), ",a,1")
		}, "a 2024-03-01T00:00:00 1|küche $0 2"},
		{"step back", "ts,value", "1600000000,2", func(i int) string {
			return fmt.Sprint(unix(i), ",1")
		}, "f 2020-09-13T12:26:40 2|f 2024-03-12T13:46:20 1"},
	} {
		t.Run(c.name, func(t *testing.T) {
			out := readText(c.header+"\n"+repeat(n, c.row)+c.last+"\n", Options{})
			if len(out.readings) > 0 {
				out.readings = append(out.readings[:1], out.readings[len(out.readings)-1])
			}
			out.bad = nil
			example{want: fill(c.want)}.check(t, out)
		})
	}
}

func TestWordsForNoValue(t *testing.T) {
	for _, text := range []string{
		"", "NA", "n/a", "#N/A", "#DIV/0!", "NaN", "-inf", "NULL", "None", "-", "---", "?", "MM", `\N`, "1e999",
	} {
		out := readText("ts,value\n1,1\n2,"+text+"\n", Options{})
		if len(out.readings) != 2 || !math.IsNaN(out.readings[1].Value) {
			t.Errorf("%q gave %v, %v", text, out, out.err)
		}
	}
}
