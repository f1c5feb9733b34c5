package datafile

import (
	"fmt"
	"testing"
	"time"

	"github.com/xuri/excelize/v2"

	"fleetfilter/internal/rules"
)

var messageExamples = []example{
	{
		name: "JSON lines", text: `{"ts":"$1Z","value":22}` + "\n{\"ts\":\n" + `{"ts":"$0Z","value":21.5}`, want: two,
		bad: []string{"2: not valid JSON"},
	},
	{
		name: "first line cut", text: "{\"ts\":\n" + `{"ts":"$0Z","value":1,"variance":2}`, want: "f $0 1±2",
		bad: []string{"1: "},
	},
	{name: "sensor key", text: `{"x":{"sensor":"no"},"sensor":"k\u00fcche","ts":"$0Z","t":1}`, want: "küche.t $0 1"},
	{name: "given sensor", text: `{"sensor":"a","ts":"$0Z","value":1}`, flags: "--sensor s", want: "s.a $0 1"},
	{
		name: "array", text: "[\n {\"sensor\": \"a\", \"ts\": \"$0Z\",\n  \"value\": 1},\n" +
			" {\"ts\": \"x\", \"value\": 2}\n]\n", want: "a $0 1", bad: []string{"4: the time"},
	},
	{name: "array of numbers", text: "[1,2]", want: "f 1970-01-01T00:00:00 1|f 1970-01-01T00:00:01 2"},
	{
		name: "SenML", text: `[{"bn":"a:","bt":1718797200,"n":"t","v":1},{"n":"t","t":600,"v":2}]`,
		want: "f.a:t $0 1|f.a:t $1 2",
	},
	{
		name: "no times", text: "{\"a\":1}\n{\"a\":2}\n", want: "f.a 1970-01-01T00:00:00 1|f.a 1970-01-01T00:00:01 2",
		notice: "one second apart",
	},
	{
		name: "one with no time", text: `{"ts":"$0Z","a":1}` + "\n" + `{"a":2,"b":3}`, want: "f.a $0 1",
		bad: []string{"2: it has no time"},
	},
	{name: "old time", text: `{"ts":"1985-01-01T00:00:00Z","value":1}`, want: "f 1985-01-01T00:00:00 1"},
	{name: "zone", text: `{"ts":"2024-06-19 13:40","value":1}`, flags: "--timezone +02:00", want: "f $0 1"},
	{
		name: "line protocol", text: "# DML\nair,room=a t=1,h=2i 1718797200000000000\nnonsense\n", flags: "--column h",
		want: "f.air.room=a.h $0 2", bad: []string{"3: "},
	},
	{name: "precision", text: "air t=1 1500\n", flags: "--time-format ms", want: "f.air.t 1970-01-01T00:00:01.5 1"},
	{name: "flag for tables", text: `{"a":1}`, flags: "--time-column a", err: "do not apply"},
	{name: "no such field", text: `{"a":1}`, flags: "--column b", err: `matches none of "a"`},
	{name: "nothing", text: `{"a":"b"}`, err: "no readings; line 1: "},
}

func TestMessages(t *testing.T) { checkFilled(t, messageExamples) }

func TestRulesApplyToMessages(t *testing.T) {
	set, err := rules.Parse("inputs:\n  - match: f\n    id_field: who\n    root: data\n")
	if err != nil {
		t.Fatal(err)
	}
	out := readText(fill(`{"who":"a","ts":"$0Z","rssi":-80,"data":{"t":1}}`), Options{Rules: set})
	example{want: fill("f.a.t $0 1")}.check(t, out)
}

func workbook(t testing.TB, date1904 bool) string {
	t.Helper()
	book := excelize.NewFile()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	must(book.SetWorkbookProps(&excelize.WorkbookPropsOptions{Date1904: &date1904}))
	must(book.SetCellValue("Sheet1", "A1", "Read me"))
	_, err := book.NewSheet("Data")
	must(err)
	at := time.Date(2024, 6, 19, 11, 40, 0, 0, time.UTC)
	must(book.SetSheetRow("Data", "A1", &[]any{"A title, with a comma"}))
	must(book.SetSheetRow("Data", "A3", &[]any{"when", "open", "value"}))
	must(book.SetSheetRow("Data", "A4", &[]any{at, true, 1.234}))
	must(book.SetSheetRow("Data", "A5", &[]any{"soon", true, 2}))
	must(book.SetSheetRow("Data", "A6", &[]any{at.Add(10*time.Minute + 5*time.Second), false}))
	rounded, err := book.NewStyle(&excelize.Style{NumFmt: 1})
	must(err)
	must(book.SetCellStyle("Data", "C4", "C4", rounded))
	b, err := book.WriteToBuffer()
	must(err)
	return b.String()
}

func TestWorkbooks(t *testing.T) {
	want := fill("f $0 1.234|f 2024-06-19T11:50:05 NaN")
	bad := []string{`5: the time "soon"`}
	checkExamples(t, []example{
		{
			name: "from 1900", text: workbook(t, false), want: want, bad: bad,
			notice: `xlsx, sheet "Data", header on line 3`,
		},
		{name: "from 1904", text: workbook(t, true), flags: "--sheet data", want: want, bad: bad},
		{name: "no such sheet", text: workbook(t, false), flags: "--sheet 3", err: `none of "Sheet1", "Data"`},
	})
}

func TestWorkbookDateAmongNumbers(t *testing.T) {
	book, start := excelize.NewFile(), time.Date(2024, 6, 19, 0, 0, 0, 0, time.UTC)
	for i := range 100 {
		row := []any{start.Add(time.Duration(i) * time.Hour), float64(i) + 0.5}
		if i == 70 {
			row[1] = start
		}
		if err := book.SetSheetRow("Sheet1", fmt.Sprint("A", i+1+i/7), &row); err != nil {
			t.Fatal(err)
		}
	}
	b, err := book.WriteToBuffer()
	if err != nil {
		t.Fatal(err)
	}
	out := readText(b.String(), Options{})
	if len(out.readings) != 99 {
		t.Fatalf("got %d readings and error %v", len(out.readings), out.err)
	}
	out.readings = out.readings[98:]
	example{want: "f 2024-06-23T03:00:00 99.5", bad: []string{`81: "2024-06-19`}}.check(t, out)
}
