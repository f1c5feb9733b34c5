package integration

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/state"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

func TestNoStoredMessageHaltsAReader(t *testing.T) {
	t.Parallel()
	p := New(t)
	p.Worker().AwaitReady()
	for _, status := range []string{"online", "100", "400", "404", "408", "409", "503"} {
		header := nats.Header{"Status": {status}, "Description": {"Consumer Deleted"}, "Nats-Pending-Bytes": {"1"}}
		_, err := p.JS.PublishMsg(t.Context(), &nats.Msg{Subject: "sensors.raw.a", Header: header})
		Must(t, err)
	}
	// The library would refuse to send these headers.
	conn, err := net.Dial("tcp", Addr(p.NATS.Port))
	Must(t, err)
	defer conn.Close()
	fmt.Fprint(conn, "CONNECT {\"headers\":true,\"verbose\":false}\r\n")
	for _, header := range []string{
		"NATS/1.0 503\r\n\r\n", "NATS/1.0 100 Idle Heartbeat\r\n\r\n", "NATS/1.0\r\nno colon\r\n\r\n", "x",
	} {
		fmt.Fprintf(conn, "HPUB sensors.raw.b %d %[1]d\r\n%s\r\n", len(header), header)
	}
	p.AwaitRows(11)
	p.Send("a", "1")
	equal(t, "records", len(checker.Verify(p).Output), 12)

	_, err = p.JS.PublishMsg(t.Context(),
		&nats.Msg{Subject: "sensors.rejected.a", Header: nats.Header{"Status": {"online"}}})
	Must(t, err)
	p.Send("a", "2")
	p.AwaitRows(13)
	contains(t, Run(t, p.Env, "", "status").Stdout, state.OutputForeign)
}

func TestAMessageLargerThanTheServerNowAllowsIsRead(t *testing.T) {
	t.Parallel()
	p := NewOn(t, StartNATS(t, "max_payload: 8MB"), noDatabase)
	p.Send("large", "1"+strings.Repeat(" ", 6<<20))
	p.Send("small", "2")
	p.NATS.Config.Rest = ""
	p.NATS.Reload()
	p.Worker()
	equal(t, "records", len(checker.Verify(p).Output), 2)
}

func TestAReaderThatKeepsFailingBacksOff(t *testing.T) {
	t.Parallel()
	p := New(t, noDatabase)
	created, err := p.Conn.SubscribeSync("$JS.EVENT.ADVISORY.CONSUMER.CREATED.SENSORS_RAW.*")
	Must(t, err)
	p.Worker()
	var opened []time.Time
	var consumer string
	for range 9 {
		Eventually(t, Patience, func() error {
			advisory, err := created.NextMsg(time.Second)
			if err == nil {
				consumer = advisory.Subject[strings.LastIndex(advisory.Subject, ".")+1:]
				opened = append(opened, time.Now())
			} else {
				p.Send("a", "1") // A consumer that goes just as it is asked says nothing, and only a message shows that.
			}
			_ = p.JS.DeleteConsumer(t.Context(), p.Input, consumer) // It may have been deleted at the last try.
			return err
		})
	}
	if took := opened[8].Sub(opened[0]); took < 2*time.Second {
		t.Errorf("nine readers were opened within %v", took)
	}
	p.Send("a", "1")
	checker.Verify(p)
}
