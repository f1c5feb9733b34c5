package mqtt

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"

	"fleetfilter/internal/health"
	. "fleetfilter/test/testbed"
)

// faultsAfterConnecting runs an intake until it has caught up, and returns the details of all faults.
func faultsAfterConnecting(t *testing.T, p *Pipeline, b *Broker) (details []string) {
	t.Helper()
	in := &Intake{Broker: b, Filters: []string{"a"}, Store: p.Store, Board: &health.Board{}}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	running.Go(func() { in.Run(ctx) })
	Eventually(t, Patience, func() error { return Unless(!in.IsCutOff(), "it is cut off: %q", in.Board.Problems()) })
	faults, err := p.Faults(t.Context())
	Must(t, err)
	for _, fault := range faults {
		details = append(details, fault.Detail)
	}
	return details
}

func TestASessionIsInDoubtAfterAnAnswerThatWasLostButNotAfterARefusal(t *testing.T) {
	t.Parallel()
	// Each of these answers says that the server is unavailable.
	for version, unavailable := range map[string][]byte{Version5: {0, 0x88, 0}, Version311: {0, 3}} {
		t.Run(version, func(t *testing.T) {
			t.Parallel()
			var dropsAnswer, refuses atomic.Bool
			b, err := ParseURL(StartMQTTProxy(t, StartMosquitto(t), func(packet *MQTTPacket) bool {
				switch {
				case packet.Type == MQTTConnack && dropsAnswer.Swap(false):
					packet.HangUp()
					return false
				case packet.Type == MQTTConnect && refuses.Swap(false):
					packet.Answer(MQTTPacket{Type: MQTTConnack, Body: unavailable})
					return false
				}
				return true
			}))
			Must(t, err)
			b.Version = version
			p := newStreams(t)
			dropsAnswer.Store(true)
			Equal(t, "faults with no session to lose", faultsAfterConnecting(t, p, b), nil)
			refuses.Store(true)
			Equal(t, "faults after a refusal", faultsAfterConnecting(t, p, b), nil)

			b.ClientID = "unknown" // The broker has no session of this name.
			dropsAnswer.Store(true)
			Equal(t, "faults after a lost answer", faultsAfterConnecting(t, p, b), []string{sessionIsInDoubt})
		})
	}
}

func TestABrokerThatHangsUpOnVersion5PutsNoSessionInDoubt(t *testing.T) {
	t.Parallel()
	b, err := ParseURL(StartMQTTProxy(t, StartMosquitto(t), func(packet *MQTTPacket) bool {
		const placeOfVersion = len("\x00\x04MQTT")
		if packet.Type == MQTTConnect && packet.Body[placeOfVersion] == 5 {
			packet.HangUp()
			return false
		}
		return true
	}))
	Must(t, err)
	p := newStreams(t)
	Equal(t, "faults at first", faultsAfterConnecting(t, p, b), nil)
	Equal(t, "faults with a session", faultsAfterConnecting(t, p, b), nil)
}
