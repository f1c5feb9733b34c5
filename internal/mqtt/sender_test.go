package mqtt

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"

	"fleetfilter/internal/health"
	. "fleetfilter/test/testbed"
)

// startSender connects again with no pause. Its broker hangs up on each message for whose topic isHungUpOn is true.
func startSender(t *testing.T, server *Mosquitto, isHungUpOn func(topic string) bool) *publisher {
	t.Helper()
	b, err := ParseURL(StartMQTTProxy(t, server, func(packet *MQTTPacket) bool {
		if packet.Type != MQTTPublish {
			return true
		}
		topic, _ := packet.Topic()
		if isHungUpOn(topic) {
			packet.HangUp()
			return false
		}
		return true
	}))
	Must(t, err)
	b.Version = Version311
	b.ClientID = "test"
	p := &publisher{Results: &Results{Broker: b, Prefix: "out", Board: &health.Board{}}, outbox: newOutbox()}
	p.announcer = newAnnouncer(p.Results, p.outbox)
	out := &sender{publisher: p, window: widestWindow, manner: manners[0]}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		for ctx.Err() == nil {
			_ = out.useConnection(ctx) // It always ends with the loss of the connection.
		}
	})
	t.Cleanup(running.Wait)
	t.Cleanup(cancel)
	return p
}

func awaitEmpty(t *testing.T, o *outbox) {
	t.Helper()
	Eventually(t, Patience, func() error {
		seq, _ := o.oldest()
		return Unless(seq == notFromStream, "the letter of sequence %d still waits", seq)
	})
}

func TestABrokerThatHangsUpOnEverythingForAWhileCostsNoMessage(t *testing.T) {
	t.Parallel()
	const probes = 8
	for name, hangUps := range map[string]int32{
		"until the probe":       mostStrikes,
		"into the probe":        mostStrikes + probes/4,
		"through a whole probe": mostStrikes + probes,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := StartMosquitto(t)
			var published atomic.Int32
			p := startSender(t, server, func(string) bool { return published.Add(1) <= hangUps })
			p.outbox.put(outgoing{"out/a", []byte("kept")}, 1)
			awaitEmpty(t, p.outbox)
			Equal(t, "problems", p.Board.Problems(), nil)
			// A subscriber that comes now gets the message only if it was retained.
			ConnectMQTT(t, server.URL()).Watch("out/#").Await("out/a", "kept")
		})
	}
}

func TestAMessageOnWhichAloneTheBrokerHangsUpIsGivenUpAfterALastTry(t *testing.T) {
	t.Parallel()
	var tries atomic.Int32
	p := startSender(t, StartMosquitto(t), func(topic string) bool {
		if topic != "out/bad" {
			return false
		}
		tries.Add(1)
		return true
	})
	p.outbox.put(outgoing{"out/bad", []byte("1")}, 1)
	awaitEmpty(t, p.outbox)
	p.outbox.put(outgoing{"out/good", []byte("2")}, 2)
	awaitEmpty(t, p.outbox)
	Equal(t, "tries", tries.Load(), mostStrikes+1)
	Equal(t, "problems", p.Board.Problems(), []string{refused + `: the broker hangs up on "out/bad"`})
}
