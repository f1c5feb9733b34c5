package mqtt

import (
	"bufio"
	"net"
	"net/url"
	"testing"
	"testing/synctest"
	"time"

	. "fleetfilter/test/testbed"
)

func TestAFailedWriteEndsTheSessionAtOnce(t *testing.T) {
	address, err := url.Parse(StartMosquitto(t).URL())
	Must(t, err)
	for _, version := range []string{Version5, Version311} {
		s, err := (&Broker{URL: address, Version: version}).connect(t.Context(), hello{clientID: "test"})
		Must(t, err)
		Must(t, s.conn.Close()) // A write that fails does just this.
		select {
		case <-s.ctx.Done():
		case <-time.After(keepAlive / 3):
			t.Errorf("version %s has not noticed that its connection is closed", version)
		}
		s.close()
	}
}

func newPipe(t *testing.T) (conn *bufferedConn, peer net.Conn) {
	own, peer := net.Pipe()
	t.Cleanup(func() { _ = own.Close() })
	return &bufferedConn{Conn: own, in: bufio.NewReader(own)}, peer
}

func TestASilentBrokerIsLeftAfterOnePingHasHadItsTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, _ := newPipe(t)
		began := time.Now()
		_, err := conn.Read(make([]byte, 1))
		MustFail(t, err, "nothing has come")
		Equal(t, "the wait", time.Since(began), 45*time.Second)
	})
}

func TestWhatIsWrittenWhileHeldGoesOutInOnePiece(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, peer := newPipe(t)
		go func() {
			conn.hold()
			defer conn.release()
			_, _ = conn.Write([]byte("one "))
			_, _ = conn.Write([]byte("two"))
		}()
		got := make([]byte, 100)
		n, err := peer.Read(got)
		Must(t, err)
		Equal(t, "the first piece", string(got[:n]), "one two")
	})
}

func TestTheLengthOfTheFirstAnswerShowsAnOldBroker(t *testing.T) {
	for connack, want := range map[string]bool{"\x20\x02\x00\x01": true, "\x20\x03\x00\x00\x00": false} {
		synctest.Test(t, func(t *testing.T) {
			conn, peer := newPipe(t)
			go func() { _, _ = peer.Write([]byte(connack)) }()
			_, err := conn.Read(make([]byte, 1))
			Must(t, err)
			Equal(t, "an old answer", conn.hasOldAnswer.Load(), want)
		})
	}
}
