package mqtt

import (
	"net/url"
	"testing"
	"time"

	"fleetfilter/test/testbed"
)

func TestAFailedWriteEndsTheSessionAtOnce(t *testing.T) {
	address, err := url.Parse(testbed.StartMosquitto(t).URL())
	testbed.Must(t, err)
	for _, version := range []string{Version5, Version311} {
		s, err := (&Broker{URL: address, Version: version}).connect(t.Context(), hello{clientID: "test"})
		testbed.Must(t, err)
		testbed.Must(t, s.conn.Close()) // A write that fails does just this.
		select {
		case <-s.ctx.Done():
		case <-time.After(keepAlive / 3):
			t.Errorf("version %s has not noticed that its connection is closed", version)
		}
		s.close()
	}
}
