package integration

import (
	"testing"
	"time"

	. "fleetfilter/test/testbed"
)

func TestSetupTakesItsTimeForManyShardsOnAFarServer(t *testing.T) {
	t.Parallel()
	proxy := StartProxy(t, StartNATS(t).Port)
	proxy.Delay(200 * time.Millisecond)
	began := time.Now()
	env := []string{"NATS_URL=nats://" + Addr(proxy.Port), noDatabase, "PARTITIONS=12", "SHARDS=12"}
	contains(t, Run(t, env, "", "setup").OK(t), "it has 12 shards")
	took := time.Since(began)
	Must(t, Unless(took > 30*time.Second, "setup took only %v, so its patience was not tried", took))
}

func TestSetupGivesUpOnAServerThatIsNotThere(t *testing.T) {
	t.Parallel()
	address := Addr(Port())
	out := Run(t, []string{"NATS_URL=nats://" + address, noDatabase}, "", "setup")
	Must(t, Unless(out.Err != nil, "setup succeeded: %v", out))
	contains(t, out.Stderr, "connecting to NATS has failed for 30s", address)
}
