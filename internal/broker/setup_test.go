package broker_test

import (
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	. "fleetfilter/test/testbed"
)

// newPipeline starts a server, and makes the streams on it.
func newPipeline(t *testing.T, config NATSConfig) *Pipeline {
	t.Helper()
	server := StartNATSWith(t, config)
	p := Attach(t, server.URL(), "off")
	p.NATS = server
	reshape(p, func(*broker.Shape) {})
	return p
}

// reshape makes the streams, or changes them.
func reshape(p *Pipeline, change func(*broker.Shape)) {
	p.T.Helper()
	Eventually(p.T, Patience, func() error {
		_, err := p.Ensure(p.T.Context(), func(shape *broker.Shape, _ bool) { change(shape) })
		return err
	})
}

func streamOf(p *Pipeline, name string) jetstream.Stream {
	p.T.Helper()
	stream, err := p.JS.Stream(p.T.Context(), name)
	Must(p.T, err)
	return stream
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}
