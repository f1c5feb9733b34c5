package datafile

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

const (
	t0  = "2024-06-19T11:40:00"
	t1  = "2024-06-19T11:50:00"
	two = "f " + t0 + " 21.5|f " + t1 + " 22"
)

// fill writes the times t0 and t1 for $0 and $1, and with a space for _0 and _1.
var fill = strings.NewReplacer("$0", t0, "$1", t1, "_0", "2024-06-19 11:40:00", "_1", "2024-06-19 11:50:00").Replace

func checkFilled(t *testing.T, examples []example) {
	t.Helper()
	for i := range examples {
		examples[i].text = fill(examples[i].text)
		examples[i].want = fill(examples[i].want)
	}
	checkExamples(t, examples)
}

func utf16(text string, order unicode.Endianness, mark unicode.BOMPolicy) string {
	text, _ = unicode.UTF16(order, mark).NewEncoder().String(fill(text))
	return text
}

var layouts = []example{
	{
		name: "plain", text: "ts,value\n$0,21.5\n$1,22\n", want: two,
		notice: `read as UTF-8, commas, header on line 1, time in "ts" (zone UTC)`,
	},
	{name: "mark and CR", text: "\uFEFFTS,VALUE\r$0,21.5\r$1,22", want: two},
	{
		name: "CR CR LF", text: "ts,value\r\r\n$0,21.5\r\r\nx,1\r\r\n$1,22\r\r\n", want: two,
		bad: []string{"3: the time"},
	},
	{
		name: "UTF-16", text: utf16("ts\tvalue\r\n$0\t21.5\r\n$1\t22\r\n", unicode.LittleEndian, unicode.UseBOM),
		want: two,
	},
	{
		name: "UTF-16 with no mark", text: utf16("ts,value\n$0,21.5\n$1,22\n", unicode.BigEndian, unicode.IgnoreBOM),
		want: two,
	},
	{name: "Windows-1252", text: "ts,T \xB0C\n$0,1\n", want: "f.T °C $0 1", notice: "Windows-1252"},
	{name: "another code page", text: "ts,\xD2\xE5\xEC\xEF\n$0,1\n", want: "f.Òåìï $0 1", notice: "--encoding"},
	{name: "given encoding", text: "ts,\xD2\n$0,1\n", flags: "--encoding windows-1251", want: "f.Т $0 1"},
	{name: "semicolons", text: "Zeit;Value\n_0;21,5\n_1;22\n", want: two, notice: "semicolons, decimal commas"},
	{name: "sep line", text: "sep=~\nts~value\n$0~21.5\n$1~22\n", want: two},
	{name: "quoted decimal commas", text: "ts, value\n\"$0\", \"21,5\"\n$1,22\n", want: two},
	{name: "unquoted decimal commas", text: "ts,value\n$0,21,5\n$1,22,5\n", err: "decimal commas need quotes"},
	{name: "aligned", text: "timestamp            value\n_0   21.5\n_1     22\n", want: two},
	{name: "aligned date and time", text: "Date Time value\n_0 21.5\n_1 22\n", want: two},
	{name: "aligned with units", text: "time T (degC)\n_0 1\n_1 2\n", want: "f.T (degC) $0 1|f.T (degC) $1 2"},
	{
		name: "aligned with wide gaps",
		text: "Local time          Air temp\n19 Jun 2024 11:40   1\n19 Jun 2024 11:50   2\n",
		want: "f.Air temp $0 1|f.Air temp $1 2",
	},
	{
		name: "aligned with a hole", text: "ts  aa  bb\n1   10  20\n2       21\n3   12  22\n", flags: "--column bb",
		want: "f.bb 1970-01-01T00:00:01 20|f.bb 1970-01-01T00:00:02 21|f.bb 1970-01-01T00:00:03 22",
	},
	{name: "aligned with tabs", text: "ts\t\t\tvalue\n$0\t21.5\n$1\t22\n", want: two},
	{
		name: "titles", text: "Boiler log\nSerial,1234\nStart,2024-06-19\n\nts,value\n$0,21.5\n$1,22\n", want: two,
		notice: "header on line 5",
	},
	{name: "padded titles", text: "Boiler log,\n2024-06-19,\n,\nts,value\n$0,21.5\n$1,22\n", want: two},
	{
		name: "details like rows", text: "Serial,1234\nsensor,value\na,1\nb,2\n",
		want: "a 1970-01-01T00:00:00 1|b 1970-01-01T00:00:00 2",
	},
	{name: "units below", text: "when,depth\nUTC,m\n$0,1\n", want: "f.depth $0 1"},
	{name: "units above", text: "UTC,degC\nwhen,air\n$0,1\n", want: "f.air $0 1"},
	{
		name: "header as a comment", text: "# made by a logger, version 2\n# ts value\n$0 21.5\n# restart\n$1 22\n",
		want: two, notice: "skipped: 1",
	},
	{name: "names that are numbers", text: "time,10,20\n$0,1,2\n", want: "f.10 $0 1|f.20 $0 2"},
	{name: "same names", text: "ts,a,a,\n$0,1,2,3.5\n", want: "f.a $0 1|f.a_2 $0 2|f.column4 $0 3.5"},
	{name: "no header", text: "$0,21.5\n$1,22\n", want: two, notice: "no header"},
	{name: "no header, Unix times", text: "Log\n1718797200 21.5\n1718797800 22\n", want: two},
	{name: "no header, a detail above", text: "Site: North, Berlin\n$0,21.5\n$1,22\n", want: two},
	{name: "log lines", text: "[_0] 21.5\n[_1] 22\n", want: two},
	{name: "dashes under the header", text: "| ts | value |\n|---|---|\n| $0 | 21.5 |\n| $1 | 22 |\n", want: two},
	{name: "first row all bad", text: "ts,value\n2024-13-45,oops\n$0,21.5\n$1,22\n", want: two, bad: []string{"2: "}},
	{name: "rows in quotes", text: "\"ts,value\"\n\"$0,21.5\"\n", err: "one quoted cell"},
	{name: "USGS", text: "# USGS\ndatetime\ttz_cd\tvalue\n20d\t6s\t14n\n2024-06-19 07:40\tEDT\t1\n", want: "f $0 1"},
	{name: "no header, two fields", text: "$0,1,2\n", want: "f.column2 $0 1|f.column3 $0 2"},
	{name: "no header, first row bad", text: "garbled,1.5\n$0,21.5\n$1,22\n", want: two, bad: []string{"1: the time"}},
	{
		name: "one number a line", text: "1.5\n2\n", want: "f 1970-01-01T00:00:00 1.5|f 1970-01-01T00:00:01 2",
		notice: "one second apart",
	},
	{
		name: "one column, decimal commas", text: "value\n21,5\n22\n",
		want: "f 1970-01-01T00:00:00 21.5|f 1970-01-01T00:00:01 22",
	},
	{name: "one column or two", text: "21,5\n22,1\n", err: "--delimiter none"},
	{name: "one column, as told", text: "21,5\n", flags: "--delimiter none", want: "f 1970-01-01T00:00:00 21.5"},
	{name: "given header", text: "a,b\nts,value\n$0,1\n", flags: "--header-line 1", want: "f.b $0 1"},
	{name: "given no header", text: "ts,x\n$0,21.5\n$1,22\n", flags: "--no-header", want: two},
	{name: "stray separators", text: "ts;value;;,,\n$0;21,5;;,\n;;;,,\n\n$1;22;;\n", want: two},
	{name: "header again", text: "ts,value\n$0,21.5\n\uFEFFts,value\n$1,22\n", want: two},
	{name: "header again, reordered", text: "ts,a,b\n$0,1,2\nts,b,a\n$1,2,1\n", err: "line 3 starts another table"},
	{name: "totals", text: "ts,value\n$0,21.5\n$1,22\nTotal,43.5\n", want: two, bad: []string{"4: the time \"Total\""}},
	{
		name: "totals with no time", text: "n,value\n1,5\n2,7\nTotal,12\n",
		want: "f 1970-01-01T00:00:00 5|f 1970-01-01T00:00:01 7", bad: []string{"4: "},
	},
	{
		name: "cell over two lines", text: "ts,note,value\n$0,\"a\nb \"\"c\"\"\",21.5\n$1,,22\nx,,1\n", want: two,
		bad: []string{"5: "},
	},
	{
		name: "stray quotes", text: "ts,value\n$0,\"1\n$0,21.5\n$1,\"2\n$1,22\n", want: two,
		bad: []string{"2: a quote", "4: a quote"},
	},
	{name: "wide row", text: "ts,value\n$0,21.5\n$0,1,2\n$1,22\n", want: two, bad: []string{"3: the row has more"}},
	{
		name: "short row", text: "ts,a,b\n$0,1,2\n$1,3\n", want: "f.a $0 1|f.b $0 2|f.a $1 3|f.b $1 NaN",
		notice: "first on line 3",
	},
	{name: "cut short", text: "ts,a,b\n$0,1,2\n$1,3", want: "f.a $0 1|f.b $0 2", bad: []string{"3: the file ends"}},
	{name: "power cut", text: "ts,value\n$0,21.5\n\x00\x00\x00$1,22\n\x1A", want: two},
	{
		name: "Campbell", want: "f.AirTC_Avg $0 21.5|f.AirTC_Avg $1 NaN",
		text: `"TOA5","Met","CR1000","1234","CR1000.Std.32","CPU:met.CR1","5678","Table1"` + "\n" +
			`"TIMESTAMP","RECORD","AirTC_Avg"` + "\n" +
			`"TS","RN","Deg C"` + "\n" + `"","","Avg"` + "\n" + `"_0",881,21.5` + "\n" + `"_1",882,"NAN"` + "\n",
	},
	{
		name: "HOBO", want: "f.Temp, °F (LGR S/N: 1) $0 71|f.Temp, °F (LGR S/N: 1) $1 72",
		text: `"Plot Title: pond"` + "\n" + `"#","Date Time, GMT-05:00","Temp, °F (LGR S/N: 1)","Stopped"` + "\n" +
			"1,06/19/24 06:40:00 AM,71,\n2,06/19/24 06:50:00 AM,72,Logged\n",
	},
	{
		name: "NOAA", want: "f.WTMP $0 NaN|f.WTMP $1 13.9", notice: "newest first",
		text: "#YY  MM DD hh mm WTMP  VIS\n#yr  mo dy hr mn degC  nmi\n2024 06 19 11 50 13.9   MM\n" +
			"2024 06 19 11 40   MM   MM\n",
	},
}

func TestLayouts(t *testing.T) { checkFilled(t, layouts) }

var columnExamples = []example{
	{
		name: "variance", text: "ts,value,variance\n$0,1,0.5\n$1,2,\n$1,3,-1\n", want: "f $0 1±0.5|f $1 2",
		bad: []string{"4: the variance"},
	},
	{name: "variance alone", text: "ts,variance\n$0,1\n", want: "f.variance $0 1"},
	{name: "state", text: "entity_id,state,last_changed\na,1,$0Z\na,unavailable,$1Z\n", want: "a $0 1|a $1 NaN"},
	{name: "picked", text: "ts,a,b,c\n$0,1,2,3\n", flags: "--column C --column 2", want: "f.c $0 3|f.a $0 1"},
	{name: "text is left out", text: "ts,note,value\n$0,x,21.5\n$1,y,22\n", want: two, notice: `text: "note"`},
	{
		name: "bad cell", text: "ts,a,b\n$0,oops,1\n$1,2,3\n", want: "f.b $0 1|f.a $1 2|f.b $1 3",
		bad: []string{`2: "oops" in column "a"`},
	},
	{name: "unnamed row numbers", text: ",ts,value\n7,$0,21.5\n9,$1,22\n", want: two},
	{
		name: "row numbers with no cell in the header",
		text: "\"ts\" \"value\"\n\"1\" \"_0\" 1\n\"2\" \"_1\" 2\n\"3\" \"_1\" 3\n", want: "f $0 1|f $1 2|f $1 3",
	},
	{
		name: "NO is a gas", text: "ts,NO,x\n$0,12,1\n$1,40,1\n", flags: "--sensor s",
		want: "s.NO $0 12|s.x $0 1|s.NO $1 40|s.x $1 1",
	},
	{
		name: "a lone year", text: "year,volume\n1871,1120\n",
		want: "f.year 1970-01-01T00:00:00 1871|f.volume 1970-01-01T00:00:00 1120",
	},
	{
		name: "sensors in blocks", text: "mote_id,t\n1,5\n1,6\n2,7\n",
		want: "1.t 1970-01-01T00:00:00 5|2.t 1970-01-01T00:00:00 7|1.t 1970-01-01T00:00:01 6",
	},
	{name: "whole numbers with a point", text: "date,time,mote_id,t\n20240619.0,1140.0,1.0,5\n", want: "1.t $0 5"},
	{name: "readings called sensor", text: "ts,sensor\n$0,512\n", want: "f.sensor $0 512"},
	{name: "the row's own id", text: "id,ts,value\n17,$0,21.5\n40,$1,22\n", want: two},
	{
		name: "sensor under any name", text: "ts,tank,value\n$0,a,1\n$0,b,2\n$1,a,3\n$1,b,4\n",
		want: "a $0 1|b $0 2|a $1 3|b $1 4",
	},
	{
		name: "sensor and quantity", text: "ts,device,kind,value\n$0,d,t,1\n$0,d,h,2\n$1,d,t,3\n$1,d,h,4\n",
		want: "d.t $0 1|d.h $0 2|d.t $1 3|d.h $1 4",
	},
	{name: "field column", text: "sensor,field,ts,value\na,t,$0,1\na,,$0,2\n", want: "a.t $0 1|a $0 2"},
	{name: "given sensor", text: "ts,sensor,value\n$0,a,1\n", flags: "--sensor s", want: "s $0 1"},
	{
		name: "given sensor keeps others apart", text: "ts,sensor,value\n$0,a,1\n$0,b,2\n", flags: "--sensor s",
		want: "s.a $0 1|s.b $0 2",
	},
	{name: "given sensor column", text: "ts,k,value\n$0,7,1\n", flags: "--sensor-column k", want: "7 $0 1"},
	{name: "no sensor column", text: "ts,sensor,value\n$0,a,1\n", flags: "--sensor-column none", want: "f $0 1"},
	{
		name: "row with no sensor", text: "ts,sensor,value\n$0,#1,1\n$1,,2\n", want: "#1 $0 1",
		bad: []string{"3: the row names no sensor"},
	},
	{name: "empty sensor column", text: "ts,sensor,value\n$0,,21.5\n$1,,22\n", want: two},
	{name: "sensor that starts with a hash", text: "sensor,ts,value\n#1,$0,1\n#2,$0,2\n", want: "#1 $0 1|#2 $0 2"},
	{name: "thousands, told by a later row", text: "ts;value\n$0;1.234\n$1;1.234,5\n", want: "f $0 1234|f $1 1234.5"},
	{name: "thousands, told by another column", text: "ts,a,b\n$0,\"1,234\",0.5\n", want: "f.a $0 1234|f.b $0 0.5"},
	{name: "thousands or decimals", text: "ts,value\n$0,\"1,234\"\n", err: `line 2: "1,234" could have`},
	{name: "points between semicolons", text: "ts;value\n$0;1.360\n$1;987\n", err: "--decimal"},
	{
		name: "given decimal mark", text: "ts;value\n$0;1.360\n$1;2.5\n", flags: "--decimal comma", want: "f $0 1360",
		bad: []string{"3: "},
	},
	{
		name: "units", text: "ts,value\n$0,21.5 W\n$0,1 kW\n$1,22W\n", want: two,
		bad: []string{`3: "1 kW" in column "value" is not in W`},
	},
}

func TestColumns(t *testing.T) { checkFilled(t, columnExamples) }
