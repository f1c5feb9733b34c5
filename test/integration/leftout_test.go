package integration

import (
	"net/url"
	"testing"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/record"
	"fleetfilter/test/tahu"
	. "fleetfilter/test/testbed"
)

func TestTheAPISaysWhichFieldsGiveNoReading(t *testing.T) {
	t.Parallel()
	p := New(t, noDatabase, "INPUT_SUBJECTS=plant.>", "RULES_FILE="+File(t, "rules.yaml", "inputs: [{match: a, ignore: rssi}]"))
	w := p.Worker().AwaitReady()
	p.Send("a", `{"t":1,"mode":"eco mode","rssi":-70}`)
	p.Send("b", `{"t":1,"other":"text"}`)
	p.Send("a", `{"t":2,"door":true}`)
	p.Send("plain", "1")
	birth := tahu.Named("dbirth")
	for _, m := range []*nats.Msg{
		{Subject: "plant.pump", Data: []byte(`pump rpm=900,state="on"`)},
		{
			Subject: "sensors.raw.Plant%201.edge",
			Data:    birth.Payload,
			Header:  nats.Header{record.TopicHeader: {record.Escape(birth.Topic)}},
		},
	} {
		_, err := p.Publish(t.Context(), p.Input, m)
		Must(t, err)
	}
	p.Drain()
	ask := func(sensor string) string {
		_, body := w.Get("/api/left-out?sensor=" + url.QueryEscape(sensor))
		return body
	}
	equal(t, "a's fields", ask("a"), `{"left_out":[{"field":"door","reason":"it is a boolean; `+
		"`switches: true` in an input rule reads it as 1 or 0\"},"+
		`{"field":"mode","reason":"it is not a number"},`+
		"{\"field\":\"rssi\",\"reason\":\"the rule's `only` or `ignore` says so\"}]}\n")
	contains(t, ask("plant.pump"), `state","reason":"it is text or a boolean; `)
	contains(t, ask("Plant%201.edge.press"), `"reason":"it is not a number"`)
	for _, sensor := range []string{"plain", "unknown", "*", ">", "a b", "a.", "Plant%201.edge"} {
		equal(t, sensor, ask(sensor), `{"left_out":[]}`+"\n")
	}
}
