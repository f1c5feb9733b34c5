package mqtt

import (
	"errors"
	"testing"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/state"
	. "fleetfilter/test/testbed"
)

// newStreams makes a pipeline's streams on a real server.
func newStreams(t *testing.T) *Pipeline {
	t.Helper()
	p := Attach(t, StartNATS(t).URL(), "off")
	Eventually(t, Patience, func() error {
		_, err := p.Ensure(t.Context(), func(*broker.Shape, bool) {})
		return err
	})
	return p
}

// mustKeep tries again with the same bundle, as the intake does.
func mustKeep(t *testing.T, k *keeper, deliveries ...delivery) {
	t.Helper()
	var bundle []incoming
	for _, d := range deliveries {
		bundle = append(bundle, incomingOf(d))
	}
	Eventually(t, Patience, func() error { return k.keep(t.Context(), bundle) })
}

func storedPayloads(p *Pipeline) (payloads []string) {
	for _, m := range p.Inputs() {
		payloads = append(payloads, string(m.Data))
	}
	return payloads
}

func packet(id uint16, payload string) delivery {
	return delivery{topic: "plant/boiler", payload: []byte(payload), packetID: id}
}

func redelivered(d delivery) delivery {
	d.isRedelivery = true
	return d
}

func retained(d delivery) delivery {
	d.isRetained = true
	return d
}

func TestAfterACrashOnlyTheRedeliveriesThatAreAbsentAreStored(t *testing.T) {
	t.Parallel()
	p := newStreams(t)
	crashed := &keeper{store: p.Store}
	mustKeep(t, crashed, packet(1, "saved"))
	Must(t, crashed.save(t.Context()))
	mustKeep(t, crashed, packet(2, "only in the stream"))

	next := &keeper{store: p.Store}
	mustKeep(t, next,
		redelivered(packet(1, "saved")), redelivered(packet(2, "only in the stream")), redelivered(packet(3, "absent")))
	// With no flag it is a new message, whose packet's number has come round.
	mustKeep(t, next, packet(1, "saved"))
	Equal(t, "the stream", storedPayloads(p), []string{"saved", "only in the stream", "absent", "saved"})

	err := crashed.save(t.Context())
	Must(t, Unless(errors.Is(err, broker.ErrConflict), "the former holder's save gives %v", err))
	crashed.isRecovered = false
	err = crashed.recover(t.Context())
	Must(t, Unless(errors.Is(err, state.ErrNotOwner), "the former holder's recovery gives %v", err))
}

func TestARetainedMessageIsStoredUnlessItIsItsSubjectsLast(t *testing.T) {
	t.Parallel()
	p := newStreams(t)
	k := &keeper{store: p.Store}
	mustKeep(t, k, retained(packet(1, "a")), retained(packet(2, "a")))
	mustKeep(t, k, retained(packet(3, "a")))
	mustKeep(t, k, retained(packet(4, "b")), retained(packet(5, "a")), packet(6, "a"))
	Equal(t, "the stream", storedPayloads(p), []string{"a", "b", "a", "a"})
}

func TestOutputIsNotTakenInAndAnothersIsNamedOnce(t *testing.T) {
	t.Parallel()
	p := newStreams(t)
	var named []string
	k := &keeper{store: p.Store, own: []string{"out"}, onOutput: func(topic string) { named = append(named, topic) }}
	result := []byte(resultJSON("ok"))
	mustKeep(t, k, delivery{topic: "out/a", payload: []byte("1")}, delivery{topic: "other/a", payload: result},
		delivery{topic: "other/b", payload: result}, delivery{topic: "outside", payload: []byte("2")})
	Equal(t, "the stream", storedPayloads(p), []string{"2"})
	Equal(t, "named", named, []string{"other/a"})
}
