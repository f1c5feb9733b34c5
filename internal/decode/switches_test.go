package decode

import (
	"strings"
	"testing"

	"fleetfilter/internal/rules"
)

func TestSwitchesAreReadInEveryFormat(t *testing.T) {
	const on = "switches: true"
	all := []payloadExample{
		{`{"a":true,"b":false,"c":"ON","d":" Closed ","e":"yes","f":"No","g":"open","h":"off","i":"ajar"}`, on,
			"a=1 b=0 c=1 d=0 e=1 f=0 g=1 h=0"},
		{"OPEN", on, "=1"},
		{"false", on, "=0"},
		{`"on"`, on, "=1"},
		{`{"value":true,"ts":1780315201}`, on, "=1@1"},
		{`[[1780315201,true],[1780315202,"off"]]`, on, "=1@1 =0@2"},
		{`{"list":[{"name":"door","value":"open"}]}`, on, "list.door=1"},
		{`m a=t,b=FALSE,c="on",d="x"`, on, "m.a=1 m.b=0 m.c=1"},
		{"door=open&pump=off", on, "door=1 pump=0"},
		{"door: open, pump: off", on, "door=1 pump=0"},
		{`[{"n":"door","vb":true},{"n":"lid","vs":"closed"}]`, on, "door=1 lid=0"},
		{`{"name":"m","fields":{"a":true},"tags":{},"timestamp":1780315200}`, on, "m.a=1"},
	}
	checkPayloads(t, all)
	for _, c := range all {
		for _, item := range decode(c.payload, on) {
			if !item.IsSwitch {
				t.Errorf("%s gives %+v, which is not marked", c.payload, item)
			}
		}
		var notes string
		d := Decoder{Explain: func(note string) { notes += note }}
		items := d.Decode(&Message{Sensor: "s", Payload: []byte(c.payload), Received: noon}, new(rules.Set).Input("s"))
		if !items[0].Reason.IsSet() || !strings.Contains(notes, "`switches: true`") {
			t.Errorf("with no rule, %s gives %s, and the notes %q", c.payload, brief(items), notes)
		}
	}
}

func TestAUnitOfSenMLSurvivesAReplay(t *testing.T) {
	items := decode(`[{"bn":"a","bu":"Cel","v":1},{"n":"b","u":"W","v":2,"s":3}]`, "switches: true")
	var units []string
	for _, item := range items {
		item.IsSwitch = true
		m := &Message{Sensor: item.Sensor, Payload: item.AppendJSON(nil), Format: FormatReadings, Received: noon}
		again := new(Decoder).Decode(m, new(rules.Set).Input("s"))[0]
		if again.Sent != item.Sent {
			t.Errorf("%s gives %+v", m.Payload, again)
		}
		units = append(units, item.Field+"|"+item.Unit)
	}
	if got := strings.Join(units, " "); got != "a.Cel|Cel ab.W|W ab.W.sum|" {
		t.Errorf("got %s", got)
	}
}
