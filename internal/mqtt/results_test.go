package mqtt

import (
	"encoding/json"
	"fmt"
	"math"
	"regexp"
	"strings"
	"testing"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
	. "fleetfilter/test/testbed"
)

const originJSON = `"seq":41,"idx":0,"received":"2026-06-01T12:00:00Z"}`

func resultJSON(status string) string {
	return `{"sensor":"boiler","field":"temp","ts":"2026-06-01T12:00:00Z","value":21.5,"predicted":null,` +
		`"estimate":21.5,"variance":1,"gain":1,"status":"` + status + `",` + originJSON
}

func eventJSON(kind, eventState string) string {
	return `{"sensor":"boiler","field":"temp","kind":"` + kind + `","state":"` + eventState + `",` +
		`"ts":"2026-06-01T12:00:00Z","value":null,"estimate":null,"detail":"",` + originJSON
}

var meterRules, _ = rules.Parse("groups: [{match: m, name: energy, model: meter, of: kwh}]")

func newTestPublisher(patterns ...string) *publisher {
	results := &Results{
		Prefix: "out", Discovery: Discovery{Patterns: patterns, Prefix: "ha"},
		Store: state.Store{Broker: broker.New(nil, "sensors")},
		Rules: func() *rules.Set { return meterRules },
	}
	box := newOutbox()
	return &publisher{Results: results, outbox: box, announcer: newAnnouncer(results, box)}
}

// publishedFor gives a publisher one message of the output stream, and returns what it would send, by topic.
func publishedFor(t *testing.T, p *publisher, subject, data string) map[string]string {
	t.Helper()
	taken, err := p.Take(t.Context(), []broker.Message{{Subject: subject, Data: []byte(data), Seq: 1}})
	Must(t, err)
	Equal(t, "messages taken", taken, 1)
	byTopic := map[string]string{}
	for _, l := range p.outbox.first(100) {
		byTopic[l.topic] = string(l.payload)
		p.outbox.settle(&l)
	}
	return byTopic
}

func TestASeriesTopicGetsItsLastResultThatCameInOrder(t *testing.T) {
	p := newTestPublisher()
	lines := resultJSON("ok") + "\njunk\n" + resultJSON("outlier") + "\n" + resultJSON("late") + "\n" +
		resultJSON("duplicate") + "\n"
	Equal(t, "results", publishedFor(t, p, "sensors.batch.0", lines),
		map[string]string{"out/boiler/temp": resultJSON("outlier")})
	Equal(t, "an event", publishedFor(t, p, "sensors.event.high.boiler.temp", eventJSON("high", "firing")),
		map[string]string{"out/$event/high/boiler/temp": eventJSON("high", "firing")})
}

func TestASeriesIsAnnouncedOnceAndIsUnavailableWhileSilentOrMissing(t *testing.T) {
	const subject, availability = "sensors.filtered.boiler.temp", "out/$availability/boiler/temp"
	p := newTestPublisher("boiler.*")
	first := publishedFor(t, p, subject, resultJSON("ok"))
	Equal(t, "messages for the first result", len(first), 3)
	Equal(t, "at first", first[availability], "online")
	Equal(t, "messages for the second result", len(publishedFor(t, p, subject, resultJSON("ok"))), 1)

	silence := publishedFor(t, p, "sensors.event.silent.boiler.temp", eventJSON("silent", "firing"))
	Equal(t, "when silent", silence[availability], "offline")
	Equal(t, "when back", publishedFor(t, p, subject, resultJSON("ok"))[availability], "online")
	Equal(t, "when missing", publishedFor(t, p, subject, resultJSON("missing"))[availability], "offline")

	p.announcer.startAfresh()
	again := publishedFor(t, p, subject, resultJSON("ok"))
	Equal(t, "messages after a new connection", len(again), 4)
	Equal(t, "the status", again["out/$status"], "online")

	other := publishedFor(t, newTestPublisher("pump.*"), subject, resultJSON("ok"))
	Equal(t, "messages for a series that is not chosen", len(other), 1)
}

func TestAnnouncementsOfSimilarNamesDifferAndHaveValidTopics(t *testing.T) {
	// Home Assistant allows only these characters in the last two names of the topic.
	valid := regexp.MustCompile(`^ha/sensor/fleetfilter_sensors/[a-zA-Z0-9_-]+/config$`)
	p := newTestPublisher(">")
	topics := map[string]bool{}
	for sensor, stateTopic := range map[string]string{
		"a.b": "out/a/b/t", "a_b": "out/a_b/t", "a%20b": "out/a b/t", "ü": "out/ü/t", "ö": "out/ö/t",
	} {
		m := p.announcer.announcement(sensor, "t", quantity{})
		Must(t, Unless(valid.MatchString(m.topic) && !topics[m.topic], "%s gives the topic %s", sensor, m.topic))
		topics[m.topic] = true
		var config map[string]any
		Must(t, json.Unmarshal(m.payload, &config))
		Equal[any](t, "the state's topic", config["state_topic"], stateTopic)
	}
}

func TestAnAnnouncementSaysWhatASeriesMeasures(t *testing.T) {
	for i, c := range []struct {
		result record.Result
		want   quantity
	}{
		{record.Result{Field: "energy.total", Unit: "kWh", Value: math.NaN(), Estimate: 13.104999999999563},
			quantity{"total_increasing", "energy", "kWh", 3}},
		{record.Result{Field: "energy.rate", Unit: "kW", Value: 1.26, Estimate: 1.2612, Variance: 0.002},
			quantity{"measurement", "power", "kW", 2}},
		{record.Result{Field: "kwh", Unit: "kWh", Value: 5, Estimate: 5}, quantity{"measurement", "", "kWh", 0}},
		{record.Result{Field: "t", Unit: "Cel", Value: 21.5, Estimate: 21.48113, Variance: 1e-12},
			quantity{"measurement", "", "°C", 2}},
		{record.Result{Field: "p", Value: 101325.37, Estimate: 101321.1, Variance: 400}, quantity{"measurement", "", "", 0}},
	} {
		c.result.Sensor = "m"
		c.result.Origin = record.Origin{Seq: 1, Received: 1}
		var got quantity
		for topic, payload := range publishedFor(t, newTestPublisher(">"), "sensors.filtered.m", string(c.result.AppendJSON(nil))) {
			if strings.HasSuffix(topic, "/config") {
				Must(t, json.Unmarshal([]byte(payload), &got))
			}
		}
		Equal(t, fmt.Sprint("the quantity of result ", i), got, c.want)
	}
}
