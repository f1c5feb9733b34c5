package publish

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/simulate"
	. "fleetfilter/test/testbed"
)

// newServer starts a server with a pipeline of one partition, which takes messages of up to 8 KB.
func newServer(t *testing.T) (*Pipeline, *settings.Settings) {
	t.Helper()
	url := StartNATS(t, "max_payload: 8192").URL()
	p := Attach(t, url, "off")
	Eventually(t, Patience, func() error {
		_, err := p.Ensure(t.Context(), func(shape *broker.Shape, _ bool) { shape.Partitions = 1 })
		return err
	})
	return p, &settings.Settings{NATSURL: url, Pipeline: "sensors"}
}

func TestASimulationMakesItsPipelineAndIsStoredWhenItReturns(t *testing.T) {
	t.Parallel()
	url := StartNATS(t).URL()
	// With no noise and no drift, every reading is the level at which the walks start.
	sim := Simulation{Walks: simulate.Walks{Sensors: 2, Prefix: "sim."}, Count: 3, Start: "2026-06-01T12:00:00Z"}
	Must(t, sim.Run(t.Context(), &settings.Settings{NATSURL: url, Pipeline: "sensors", Partitions: new(1)}))
	var stored []string
	for _, m := range Attach(t, url, "off").Inputs() {
		stored = append(stored, m.Subject+" "+string(m.Data))
	}
	Equal(t, "the stream", stored, []string{
		`sensors.part.0.sensors.raw.sim.0 {"ts":1780315200000,"value":20}`,
		`sensors.part.0.sensors.raw.sim.1 {"ts":1780315200000,"value":20}`,
		`sensors.part.0.sensors.raw.sim.0 {"ts":1780315201000,"value":20}`,
	})
}

func TestAMessageThatIsNotStoredFailsTheCommand(t *testing.T) {
	t.Parallel()
	_, s := newServer(t)
	err := With(t.Context(), s, func(p *broker.Publisher) error { return p.Publish(&nats.Msg{Subject: "no.stream"}) })
	MustFail(t, err, "the stream confirmed 0 of 1 messages")
}

func TestARowIsOneMessageUnlessItIsHuge(t *testing.T) {
	t.Parallel()
	p, s := newServer(t)
	row := func(fields int) (readings []record.Reading) {
		for i := range fields {
			readings = append(readings, record.Reading{Sensor: "a", Field: fmt.Sprint("f", i), TS: 1780315200e9})
		}
		return readings
	}
	r := replayer{pipeline: "sensors"}
	replay := func(readings []record.Reading) {
		Must(t, With(t.Context(), s, func(p *broker.Publisher) error { return r.send(p, readings) }))
	}
	linesStored := func() (lines int) {
		for _, m := range p.Inputs() {
			lines += len(strings.Split(string(m.Data), "\n"))
		}
		return lines
	}

	unstorable := record.Reading{Sensor: "a", Field: strings.Repeat("f", 600), TS: 1780315200e9}
	replay(append(row(3), unstorable))
	Equal(t, "messages, lines, readings sent and left out", []int{len(p.Inputs()), linesStored(), r.sent, r.leftOut},
		[]int{1, 3, 3, 1})
	replay(row(500))
	Equal(t, "lines after a row that is larger than a message", linesStored(), 503)
}
