package mqtt

import (
	"testing"
	"time"

	"github.com/eclipse/paho.golang/paho"

	. "fleetfilter/test/testbed"
)

func TestASessionGetsAgainWhatItHasNotAcknowledged(t *testing.T) {
	t.Parallel()
	server := StartMosquitto(t)
	device := ConnectMQTT(t, server.URL())
	for _, version := range []string{Version5, Version311} {
		b, err := ParseURL(server.URL())
		Must(t, err)
		b.Version = version
		topic := "plant/" + version
		deliveries := make(chan delivery, 10)
		connect := func() *session {
			s, err := b.connect(t.Context(), hello{clientID: topic, receive: func(d delivery) { deliveries <- d }})
			Must(t, err)
			t.Cleanup(s.close)
			return s
		}
		next := func() delivery {
			select {
			case d := <-deliveries:
				return d
			case <-time.After(Patience):
				t.Fatalf("nothing has come in version %s", version)
				return delivery{}
			}
		}

		s := connect()
		Equal(t, "a session at first", s.granted.hasSession, false)
		qos, err := s.subscribe(t.Context(), topic)
		Must(t, err)
		Equal(t, "the QoS", qos, 1)
		device.Send(topic, "unacknowledged")
		first := next()
		s.close()

		s = connect()
		Equal(t, "a session later", s.granted.hasSession, true)
		again := next()
		Equal(t, "flagged as a redelivery", []bool{first.isRedelivery, again.isRedelivery}, []bool{false, true})
		Equal(t, "the receipt", incomingOf(again).receipt, incomingOf(first).receipt)

		Must(t, s.deliver(outgoing{"out/" + version, []byte("kept")}, manners[0]))
		ConnectMQTT(t, server.URL()).Watch("out/#").Await("out/"+version, "kept")
	}
}

func TestABrokersLimitsAreTakenFromItsAnswer(t *testing.T) {
	limited := &paho.Connack{SessionPresent: true, Properties: &paho.ConnackProperties{
		MaximumQoS: new(byte(0)), SessionExpiryInterval: new(uint32(3600)), ServerKeepAlive: new(uint16(10)),
	}}
	Equal(t, "a limited broker", grantOf(limited),
		grant{hasSession: true, expiry: time.Hour, keepAlive: 10 * time.Second})

	generous := &paho.Connack{Properties: &paho.ConnackProperties{
		RetainAvailable: true, MaximumQoS: new(byte(2)), ServerKeepAlive: new(uint16(600)),
	}}
	Equal(t, "a generous broker", grantOf(generous),
		grant{expiry: 720 * time.Hour, keepAlive: 30 * time.Second, manner: manner{qos: 1, isRetained: true}})
}
