package broker_test

import (
	"testing"
	"time"

	. "fleetfilter/test/testbed"
)

// storeKey puts a value into the state bucket, and returns the stream and the subject that then hold it.
func storeKey(p *Pipeline, key, value string) (stream, subject string) {
	p.T.Helper()
	subject = "$KV." + p.State + "." + key
	_, err := p.JS.Publish(p.T.Context(), subject, []byte(value))
	Must(p.T, err)
	return "KV_" + p.State, subject
}

func TestPeekGivesTheBytesOfAKeyOrNothing(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{})
	const value = "\x00\xff\r\n\"not text\""
	storeKey(p, "chunk.0.1.1", "older")
	stream, subject := storeKey(p, "chunk.0.1.1", value)
	// A busy machine may miss Peek's short deadline.
	Eventually(t, Patience, func() error {
		got := p.Server.Peek(t.Context(), stream, subject)
		return Unless(string(got) == value, "got %q, want %q", got, value)
	})
	equal(t, "a missing key gives nil", p.Server.Peek(t.Context(), stream, subject+"0") == nil, true)
	equal(t, "a missing stream gives nil", p.Server.Peek(t.Context(), "KV_NONE", subject) == nil, true)
}

func TestAUserWhoMayNotPeekWaitsOnlyOnce(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{Rest: `no_auth_user: a
		authorization { users: [{user: a, password: a, permissions: {publish: {deny: "$JS.API.DIRECT.>"}}}] }`})
	stream, subject := storeKey(p, "chunk.0.1.1", "value")
	began := time.Now()
	for range 20 {
		equal(t, "Peek gives nil", p.Server.Peek(t.Context(), stream, subject) == nil, true)
	}
	equal(t, "twenty tries take under half of twenty deadlines", time.Since(began) < 5*time.Second, true)
	stored, err := p.Last(t.Context(), stream, subject)
	Must(t, err)
	equal(t, "the leader's answer", string(stored.Data), "value")
}
