package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// worksThrough sends a backlog and awkward messages through a pipeline, with a crash on the way.
func worksThrough(t *testing.T, p *Pipeline) {
	next := Walks(300, 6)
	p.Feed(next, 2500)
	p.Send("binary", strings.Repeat("\x01", 5000))
	p.Send("many", "["+strings.Repeat("1,", 1500)+"2]")
	w := p.Worker()
	p.Drain()
	w.Restart()
	p.Feed(next, 500)
	equal(t, "records", len(checker.Verify(p).Output), 4502)
	awaitStatus(p, ": healthy")
	_, page := w.Get("/api/fleet?limit=200")
	contains(t, page, `"silent_workers":0`, `"series":301`)
}

func TestThePipelineWorksWithinTheServersLimits(t *testing.T) {
	t.Parallel()
	for name, config := range map[string]NATSConfig{
		"max_bytes_required": {Account: "max_bytes_required: true, max_file: 100MB"},
		"max_request_batch":  {JetStream: "limits { max_request_batch: 500 }"},
		"batch max_msgs":     {JetStream: "limits { batch { max_msgs: 100 } }"},
		"duplicate_window":   {JetStream: "limits { duplicate_window: 10s, max_ack_pending: 10 }"},
		"max_payload":        {Rest: "max_payload: 16KB"},
	} {
		for _, mode := range []string{"readings", "batches"} {
			t.Run(name+"/"+mode, func(t *testing.T) {
				t.Parallel()
				worksThrough(t, NewOn(t, StartNATSWith(t, config), noDatabase, "OUTPUT_MODE="+mode))
			})
		}
	}
}

func TestJetStreamInADomainBehindALeafNode(t *testing.T) {
	t.Parallel()
	leafPort := Port()
	StartNATSWith(t, NATSConfig{
		JetStream: "domain: hub", Rest: fmt.Sprintf("leafnodes { listen: %q }", Addr(leafPort)),
	})
	leaf := StartNATSWith(t, NATSConfig{
		JetStream: "enabled: false", Rest: fmt.Sprintf(`leafnodes { remotes: [{url: "nats://%s"}] }`, Addr(leafPort)),
	})
	lost := StartWorker(t, Processor(t), []string{"NATS_URL=" + leaf.URL(), noDatabase})
	lost.AwaitLog("NATS_DOMAIN")
	lost.Kill()
	worksThrough(t, NewOn(t, leaf, "NATS_DOMAIN=hub"))
}

func TestALimitThatCannotBeKeptIsNamed(t *testing.T) {
	t.Parallel()
	fewStreams := StartNATSWith(t, NATSConfig{Account: "max_streams: 3"})
	contains(t, Run(t, []string{"NATS_URL=" + fewStreams.URL(), noDatabase}, "", "setup").Stderr,
		"raise the account's max_streams")

	fewConsumers := NewOn(t, StartNATSWith(t, NATSConfig{Account: "max_consumers: 1"}), noDatabase)
	_, err := fewConsumers.JS.CreateConsumer(t.Context(), fewConsumers.Input,
		jetstream.ConsumerConfig{Durable: "theirs"})
	Must(t, err)
	fewConsumers.Worker().AwaitLog("raise max_consumers")
}

func TestRulesNeedNotFitIntoOneMessage(t *testing.T) {
	t.Parallel()
	longRules := "RULES_FILE=" + File(t, "rules.yaml", WalkRules+strings.Repeat("# a comment\n", 2000))
	p := NewOn(t, StartNATS(t, "max_payload: 16KB"), noDatabase, longRules)
	p.Worker().AwaitReady()
	p.Feed(Walks(5, 1), 50)
	equal(t, "records", len(checker.Verify(p).Output), 50)
}
