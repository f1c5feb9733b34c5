package integration

import (
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

func TestNothingOnTheWorkersSubjectsHarmsThem(t *testing.T) {
	t.Parallel()
	p := New(t, "CLICKHOUSE_DSN=off")
	w := p.Worker().AwaitReady()
	p.Send("a", "1")
	for query, want := range map[string]string{
		`{"Limit":5,"MostActive":-1}`: "active events",
		`{"Limit":-1,"MostActive":5}`: "limit",
		`{"MostActive":2000000000}`:   "active events",
		`{"Limit":1,"Sort":"?"}`:      "sort",
		`null`:                        "asks for nothing",
		"\x00":                        "not the JSON",
		strings.Repeat("[", 100_000):  "too long",
	} {
		answer, err := p.Conn.Request("sensors.worker.all", []byte(query), Patience)
		Must(t, err)
		contains(t, answer.Header.Get("Fleetfilter-Error"), want)
	}
	for _, reply := range []string{"sensors.marker.0", "sensors.raw.b", "$JS.API.STREAM.PURGE.SENSORS_RAW"} {
		Must(t, p.Conn.PublishRequest("sensors.worker.all", reply, nil))
	}
	_, err := p.Publish(t.Context(), p.Input, &nats.Msg{Subject: "sensors.worker.tick", Data: []byte("rubbish")})
	Must(t, err)
	p.Send("a", "2")
	checker.Verify(p)
	all, rejections := results(p)
	equal(t, "results", len(all), 2)
	equal(t, "rejections", len(rejections), 1)
	contains(t, rejections[0].Reason, "ticks")
	equal(t, "the worker runs", w.Running(), true)
	awaitStatus(p, ": healthy")
}
