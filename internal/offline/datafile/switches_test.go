package datafile

import (
	"slices"
	"strings"
	"testing"

	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

func TestSwitchesInTables(t *testing.T) {
	const a, b = "2026-06-01T00:00:00", "2026-06-01T00:01:00"
	for _, c := range []struct {
		match string
		example
	}{
		{"f", example{
			text: "ts,open,t\n" + a + ",TRUE,5\n" + b + ",false,6\n",
			want: "f.open " + a + " 1|f.t " + a + " 5|f.open " + b + " 0|f.t " + b + " 6",
		}},
		{"f", example{text: "ts;door\n" + b + ";Closed\n" + a + ";Open\n", want: "f.door " + a + " 1|f.door " + b + " 0"}},
		{"other", example{
			text: "ts,open,t\n" + a + ",yes,5\n" + b + ",no,6\n",
			want: "f.t " + a + " 5|f.t " + b + " 6", notice: "`switches: true`",
		}},
		{"door", example{
			text: "ts,sensor,value\n" + a + ",door,on\n" + a + ",NO,3\n" + b + ",door,off\n" + b + ",NO,on\n" + b + ",x,1\n",
			want: "door " + a + " 1|NO " + a + " 3|door " + b + " 0|x " + b + " 1", bad: []string{`5: column "value" holds a word`},
		}},
	} {
		set, err := rules.Parse("inputs: [{match: " + c.match + ", switches: true}]")
		if err != nil {
			t.Fatal(err)
		}
		out := readText(c.text, Options{Rules: set})
		c.check(t, out)
		if slices.ContainsFunc(out.readings, func(r record.Reading) bool { return r.IsSwitch != (r.Value <= 1 && r.Sensor != "x") }) {
			t.Errorf("the wrong readings are marked: %+v", out.readings)
		}
	}
}

func TestATableOfTextsAsSpreadsheetsSaveIt(t *testing.T) {
	const want = "Sensor|room / 007|Küche, links / b|'s-Hertogenbosch / c|=1"
	for _, text := range []string{
		"Sensor,room\n007,\"Küche, links\"\nb,'s-Hertogenbosch\nc,'=1",
		"\ufeffsep=;\r\nOur sensors;\r\nSensor;room;\r\n007;Küche, links;\r\n;;\r\nb;'s-Hertogenbosch\r\nc;=1\r\n",
		"Sensor\troom\n=\"007\"\tK\xfcche, links\nSensor\troom\n b \t's-Hertogenbosch\nc\t=1\n",
	} {
		var rows []string
		err := ReadTexts(writeFile(t, "f.csv", text), "sensor", Options{}, func(_ int, cells []string) error {
			rows = append(rows, strings.Join(cells, "|"))
			return nil
		})
		if got := strings.Join(rows, " / "); err != nil || got != want {
			t.Errorf("%q gives %q, %v", text, got, err)
		}
	}
}
