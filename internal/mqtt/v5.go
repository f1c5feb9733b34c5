package mqtt

import (
	"context"
	"errors"
	"fmt"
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
}

// heldAcks keeps the library from acknowledging. Its own manual mode sends
// acknowledgements only on a timer, which would slow a broker with a small window.
type heldAcks struct{ *state.State }

func (heldAcks) Ack(*packets.Publish) error { return nil }

func startV5(ctx context.Context, conn *bufferedConn, b *Broker, h hello, lost func(error)) (client, error) {
	c := &v5{state: state.NewInMemory()}
	c.Client = paho.NewClient(paho.ClientConfig{
		Conn: &packetConn{bufferedConn: conn}, Session: heldAcks{c.state}, PacketTimeout: patience, OnClientError: lost,
		OnServerDisconnect: func(d *paho.Disconnect) { lost(errors.New(d.Packet().Reason())) },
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
		request.WillMessage = &paho.WillMessage{Topic: h.will.topic, Payload: h.will.payload, QoS: 1, Retain: true}
	}
	answer, err := c.Connect(ctx, request)
	if err != nil && answer != nil && answer.ReasonCode != packets.ConnackUnsupportedProtocolVersion {
		return nil, refusal{errors.New((&packets.Connack{ReasonCode: answer.ReasonCode}).Reason())}
	}
	if err == nil && answer.ReasonCode != packets.ConnackSuccess {
		return nil, errors.New("its answer is not of version 5")
	}
	return c, err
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

func (c *v5) subscribe(ctx context.Context, filter string) error {
	const onlyIfNew = 1 // Retained messages are sent only if the session lacks the subscription.
	answer, err := c.Subscribe(ctx, &paho.Subscribe{
		Subscriptions: []paho.SubscribeOptions{{Topic: filter, QoS: 1, RetainHandling: onlyIfNew}},
	})
	if answer != nil && len(answer.Reasons) == 1 && answer.Reasons[0] >= firstFailure {
		return refusal{errors.New((&packets.Suback{Reasons: answer.Reasons}).Reason(0))}
	}
	if errors.Is(err, paho.ErrInvalidArguments) {
		return refusal{err}
	}
	return err
}

func (c *v5) unsubscribe(ctx context.Context, filter string) error {
	answer, err := c.Unsubscribe(ctx, &paho.Unsubscribe{Topics: []string{filter}})
	if answer != nil {
		return nil // A broker that refuses will do so every time.
	}
	return err
}

func (c *v5) publish(ctx context.Context, m outgoing) error {
	answer, err := c.Publish(ctx, &paho.Publish{Topic: m.topic, Payload: m.payload, QoS: 1, Retain: true})
	if errors.Is(err, paho.ErrInvalidArguments) || err != nil && answer != nil {
		return refusal{fmt.Errorf("the broker refuses %q: %w", m.topic, err)}
	}
	return err
}

func (c *v5) end() {
	<-c.Done()
	_ = c.state.Close() // It is only in memory.
}
