package labels

import (
	"strings"
	"testing"

	"fleetfilter/internal/record"
	. "fleetfilter/test/testbed"
)

func build(rows ...string) (string, error) {
	b, err := NewBuilder(strings.Split(rows[0], ","))
	for i := 1; i < len(rows) && err == nil; i++ {
		err = b.Add(i+1, strings.Split(rows[i], ","))
	}
	if err != nil {
		return "", err
	}
	text, _, err := b.Text()
	return text, err
}

func TestTheStoredFormOpens(t *testing.T) {
	const stored = "\x01\xffsite\xfffield\xffteam\xfea\xffulm\xff\xff\xfea.b\xffulm\xffnorth\xffred\xfeb\xffa:b\xff\xff\xfe"
	text, err := build("site,Sensor,field,team", "a:b,b", "ulm,a.b,north,red", "ulm,a", "ulm,a,,")
	Must(t, err)
	Equal(t, "the text", text, stored)
	table, err := Parse(stored)
	Must(t, err)
	Equal(t, "the labels of a", table.Of("a"), map[string]string{"site": "ulm"})
	Equal(t, "the labels of a stranger", len(table.Of("a.")), 0)
	Equal(t, "those in ulm", table.SensorsWith([]string{"site:ulm"}), map[string]bool{"a": true, "a.b": true})
	Equal(t, "those with both", table.SensorsWith([]string{"site:ulm", "team:red"}), map[string]bool{"a.b": true})
	Equal(t, "a value with a colon", table.SensorsWith([]string{"site:a:b"}), map[string]bool{"b": true})
	Equal(t, "an unknown name", table.SensorsWith([]string{"x:"}), map[string]bool{})
	Equal(t, "an event's", table.ForEvent("a.b", `{"team":"blue"}`), record.Labels(`{"site":"ulm","team":"blue"}`))
}

func TestATableWithAMistakeIsRefused(t *testing.T) {
	for rows, want := range map[string]string{
		"name,site":            "no column is named sensor",
		"sensor,a,a":           `two columns are named "a"`,
		"sensor,a:b":           "no colon",
		"sensor,a|s,1,2":       "column 3, which has no name",
		"sensor,a|,1":          "names no sensor",
		"sensor,a|s,1|t,1|s,2": `lines 2 and 4 give the sensor "s" different labels`,
		"sensor,a|s," + strings.Repeat("x", 2000): "more than 1024 bytes",
	} {
		_, err := build(strings.Split(rows, "|")...)
		MustFail(t, err, want)
	}
}
