package mqtt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"
	"github.com/eclipse/paho.golang/paho/session/state"
)

// sessionExpiry is how long a broker of version 5 keeps the session of a pipeline that is down.
const sessionExpiry = 30 * 24 * time.Hour

// firstFailure is the lowest reason code that is no success.
const firstFailure = 0x80

type v5 struct {
	*paho.Client
	state *state.State
	conn  *packetConn
}

// heldAcks keeps the library from acknowledging. Its own manual mode sends
// acknowledgements only on a timer, which would slow a broker with a small window.
type heldAcks struct{ *state.State }

func (heldAcks) Ack(*packets.Publish) error { return nil }

// idlePinger keeps the library from pinging, and from hanging up when an answer is late.
type idlePinger struct{ *paho.DefaultPinger }

func (idlePinger) Run(context.Context, net.Conn, uint16) error { return nil }

// temporaryReasons are the reason codes that tell of the broker's own state.
var temporaryReasons = []byte{
	packets.DisconnectUnspecifiedError, packets.DisconnectServerBusy, packets.DisconnectServerShuttingDown,
	packets.DisconnectKeepAliveTimeout, packets.DisconnectSessionTakenOver, packets.PubackPacketIdentifierInUse,
	packets.DisconnectReceiveMaximumExceeded, packets.DisconnectMessageRateTooHigh, packets.DisconnectQuotaExceeded,
	packets.DisconnectAdministrativeAction, packets.DisconnectUseAnotherServer, packets.DisconnectServerMoved,
	packets.DisconnectMaximumConnectTime,
}

func causeOf(d *paho.Disconnect) error {
	cause := errors.New(d.Packet().Reason())
	// Some brokers give this reason for a message that they do not like.
	isVague := d.ReasonCode == packets.DisconnectUnspecifiedError
	if slices.Contains(temporaryReasons, d.ReasonCode) && !isVague {
		return temporaryRefusal{cause}
	}
	return cause
}

func startV5(ctx context.Context, conn *bufferedConn, b *Broker, h hello, lost func(error)) (client, grant, error) {
	c := &v5{state: state.NewInMemory(), conn: &packetConn{bufferedConn: conn}}
	c.Client = paho.NewClient(paho.ClientConfig{
		Conn: c.conn, Session: heldAcks{c.state}, PacketTimeout: noLimit,
		PingHandler:   idlePinger{paho.NewDefaultPinger()},
		OnClientError: lost, OnServerDisconnect: func(d *paho.Disconnect) { lost(causeOf(d)) },
		OnPublishReceived: []func(paho.PublishReceived) (bool, error){func(r paho.PublishReceived) (bool, error) {
			if h.receive != nil {
				h.receive(c.deliveryOf(r.Packet))
			}
			return true, nil
		}},
	})
	request := &paho.Connect{
		ClientID: h.clientID, KeepAlive: uint16(keepAlive.Seconds()), CleanStart: h.receive == nil,
		Username: b.User, UsernameFlag: b.User != "", Password: []byte(b.Password), PasswordFlag: b.Password != "",
		Properties: &paho.ConnectProperties{ReceiveMaximum: new(uint16(mostUnacknowledged)), RequestProblemInfo: true},
	}
	if h.receive != nil {
		request.Properties.SessionExpiryInterval = new(uint32(sessionExpiry.Seconds()))
	}
	if h.will != nil {
		request.WillMessage = &paho.WillMessage{
			Topic: h.will.topic, Payload: h.will.payload, QoS: h.willManner.qos, Retain: h.willManner.isRetained,
		}
	}
	answer, err := c.Connect(ctx, request)
	switch {
	case conn.hasOldAnswer.Load(), answer != nil && answer.ReasonCode == packets.ConnackUnsupportedProtocolVersion:
		return nil, grant{}, errNoVersion5
	case err != nil && answer != nil:
		return nil, grant{}, refusal{errors.New((&packets.Connack{ReasonCode: answer.ReasonCode}).Reason())}
	case err != nil:
		return nil, grant{}, err
	case answer.ReasonCode != packets.ConnackSuccess:
		return nil, grant{}, errNoVersion5
	}
	return c, grantOf(answer), nil
}

func grantOf(answer *paho.Connack) grant {
	granted := usualGrant
	granted.hasSession = answer.SessionPresent
	given := answer.Properties
	if given == nil {
		return granted
	}
	granted.manner.isRetained = given.RetainAvailable
	if given.MaximumQoS != nil {
		granted.manner.qos = min(*given.MaximumQoS, 1)
	}
	if given.SessionExpiryInterval != nil {
		granted.expiry = time.Duration(*given.SessionExpiryInterval) * time.Second
	}
	if given.ServerKeepAlive != nil && *given.ServerKeepAlive > 0 {
		granted.keepAlive = min(time.Duration(*given.ServerKeepAlive)*time.Second, keepAlive)
	}
	return granted
}

func (c *v5) deliveryOf(p *paho.Publish) delivery {
	d := delivery{
		topic: p.Topic, payload: p.Payload, packetID: p.PacketID, isRetained: p.Retain, isRedelivery: p.Duplicate(),
		// If this fails, the connection is lost, and the message comes again.
		acknowledge: func() { _ = c.state.Ack(&packets.Publish{PacketID: p.PacketID, QoS: p.QoS}) },
	}
	if p.Properties != nil {
		d.contentType = p.Properties.ContentType
	}
	return d
}

func (c *v5) subscribe(ctx context.Context, filter string) (qos byte, err error) {
	const onlyIfNew = 1 // Retained messages are sent only if the session lacks the subscription.
	answer, err := c.Subscribe(ctx, &paho.Subscribe{
		Subscriptions: []paho.SubscribeOptions{{Topic: filter, QoS: 1, RetainHandling: onlyIfNew}},
	})
	switch {
	case errors.Is(err, paho.ErrInvalidArguments):
		return 0, refusal{err}
	case answer == nil || len(answer.Reasons) != 1:
		return 0, cmp.Or(err, errors.New("the broker's answer to a subscription is malformed"))
	case answer.Reasons[0] >= firstFailure:
		return 0, refusal{errors.New((&packets.Suback{Reasons: answer.Reasons}).Reason(0))}
	}
	return answer.Reasons[0], err
}

func (c *v5) unsubscribe(ctx context.Context, filter string) error {
	answer, err := c.Unsubscribe(ctx, &paho.Unsubscribe{Topics: []string{filter}})
	if answer != nil {
		return nil // A broker that refuses will do so every time.
	}
	return err
}

func (c *v5) publish(ctx context.Context, m outgoing, how manner) error {
	packet := &paho.Publish{Topic: m.topic, Payload: m.payload, QoS: how.qos, Retain: how.isRetained}
	answer, err := c.Publish(ctx, packet)
	isRefused := err != nil && answer != nil
	switch {
	case isRefused && slices.Contains(temporaryReasons, answer.ReasonCode):
		return temporaryRefusal{fmt.Errorf("the broker refuses %q for now: %w", m.topic, err)}
	case isRefused || errors.Is(err, paho.ErrInvalidArguments):
		return refusal{fmt.Errorf("the broker refuses %q: %w", m.topic, err)}
	}
	return err
}

func (c *v5) ping() {
	c.conn.Lock()
	defer c.conn.Unlock()
	_, _ = c.conn.Write(pingPacket)
}

func (c *v5) end() {
	<-c.Done()
	_ = c.state.Close() // It is only in memory.
}
