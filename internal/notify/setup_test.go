package notify

import (
	"context"
	"sync"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
	. "fleetfilter/test/testbed"
)

// eventAt returns an event of the sensor "boiler" as the message of the output stream at a sequence.
func eventAt(seq uint64, kind, eventState string) broker.Message {
	data := `{"sensor":"boiler","field":"temp","kind":"` + kind + `","state":"` + eventState + `",` +
		`"ts":"1999-06-01T11:59:00Z","value":98.5,"estimate":null,"detail":"it is \"hot\"",` +
		`"seq":41,"idx":2,"received":"1999-06-01T12:00:00Z"}`
	return broker.Message{Subject: "sensors.event." + kind + ".boiler.temp", Data: []byte(data), Seq: seq}
}

// receiverFunc is a Receiver that a test writes in place.
type receiverFunc func(messages []broker.Message) (taken int, err error)

func (take receiverFunc) Take(_ context.Context, messages []broker.Message) (int, error) {
	return take(messages)
}

// stintOf returns a stint on the released streams, for a test to drive step by step.
func stintOf(f *Follower) *stint {
	b := f.Store.Broker
	if b == nil {
		b = broker.New(nil, "sensors")
	}
	f.turn = make(chan struct{}, 1)
	return &stint{course: f.newCourse(b, true, func() {})}
}

// rig is a pipeline's streams on a real server, with no worker.
type rig struct{ *Pipeline }

func newRig(t *testing.T) rig {
	t.Helper()
	p := Attach(t, StartNATS(t).URL(), "off")
	Eventually(t, Patience, func() error {
		_, err := p.Ensure(t.Context(), func(*broker.Shape, bool) {})
		return err
	})
	return rig{p}
}

// store adds an empty message on each subject to the output stream.
func (r rig) store(subjects ...string) {
	r.T.Helper()
	for _, subject := range subjects {
		_, err := r.Publish(r.T.Context(), r.Output, &nats.Msg{Subject: subject})
		Must(r.T, err)
	}
}

// removeBefore does to the output stream what its retention would.
func (r rig) removeBefore(seq uint64) {
	r.T.Helper()
	output, err := r.JS.Stream(r.T.Context(), r.Output)
	Must(r.T, err)
	Must(r.T, output.Purge(r.T.Context(), jetstream.WithPurgeSequence(seq)))
}

func (r rig) follower(name string, receiver Receiver) *Follower {
	return &Follower{
		Store: r.Store, Board: &health.Board{}, Name: name, Receiver: receiver,
		Subjects: []string{r.Store.Broker.Pipeline.All(record.Events)},
	}
}

// run returns a function that ends a follower and waits for it.
func (r rig) run(f *Follower) (stop func()) {
	ctx, cancel := context.WithCancel(r.T.Context())
	var running sync.WaitGroup
	running.Go(func() { f.Run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	r.T.Cleanup(stop)
	return stop
}

// awaitSaved waits until a receiver's progress in KV is at a sequence.
func (r rig) awaitSaved(name string, seq uint64) {
	r.T.Helper()
	Eventually(r.T, Patience, func() error {
		saved, _, err := r.Delivery(r.T.Context(), name)
		return Unless(saved.Done.Seq == seq, "%s is at %d, want %d (%v)", name, saved.Done.Seq, seq, err)
	})
}

func (r rig) faults() []state.Fault {
	r.T.Helper()
	faults, err := r.Faults(r.T.Context())
	Must(r.T, err)
	return faults
}
