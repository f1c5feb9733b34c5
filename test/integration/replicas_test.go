package integration

import (
	"strings"
	"testing"

	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

func TestReplicasThatLagBehindABalancerGetNoRowTwice(t *testing.T) {
	t.Parallel()
	p := New(t)
	balancer := StartBalancer(t, p.ClickHouse)
	direct := Addr(p.ClickHouse.Port)
	native, web := Addr(balancer.NativePort), Addr(balancer.HTTPPort)
	next := Walks(20, 5)
	for _, dsn := range []string{
		// The short life of a connection stands for a pool that rotates.
		strings.Replace(p.ClickHouse.DSN, direct, native, 1) + "?conn_max_lifetime=1ms",
		strings.NewReplacer("clickhouse://", "http://", direct, web).Replace(p.ClickHouse.DSN),
	} {
		before := balancer.Reads()
		for range 2 { // The second worker counts what the first has stored.
			w := p.Worker("CLICKHOUSE_DSN=" + dsn)
			p.Feed(next, 200)
			p.Drain()
			w.Stop()
		}
		equal(t, "the sink has looked for rows", balancer.Reads() > before, true)
		faults, err := p.Faults(t.Context())
		Must(t, err)
		equal(t, "faults", len(faults), 0)
	}
	equal(t, "rows", len(checker.Verify(p).Table), 800)
}
