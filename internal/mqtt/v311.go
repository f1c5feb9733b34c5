package mqtt

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"time"

	paho311 "github.com/eclipse/paho.mqtt.golang"
)

type v311 struct{ paho311.Client }

func startV311(ctx context.Context, conn *bufferedConn, b *Broker, h hello, lost func(error)) (client, error) {
	const protocolLevel = 4
	options := paho311.NewClientOptions().AddBroker(b.URL.String()).SetProtocolVersion(protocolLevel).
		SetCustomOpenConnectionFn(func(*url.URL, paho311.ClientOptions) (net.Conn, error) { return conn, nil }).
		SetClientID(h.clientID).SetUsername(b.User).SetPassword(b.Password).SetCleanSession(h.receive == nil).
		SetKeepAlive(keepAlive).SetPingTimeout(patience).SetConnectTimeout(patience).SetWriteTimeout(patience).
		SetAutoReconnect(false).SetAutoAckDisabled(true).
		SetConnectionLostHandler(func(_ paho311.Client, cause error) { lost(cause) })
	if h.receive != nil {
		options.SetDefaultPublishHandler(func(_ paho311.Client, m paho311.Message) {
			h.receive(delivery{
				topic: m.Topic(), payload: m.Payload(), packetID: m.MessageID(), isRetained: m.Retained(),
				isRedelivery: m.Duplicate(), acknowledge: m.Ack,
			})
		})
	}
	if h.will != nil {
		options.SetBinaryWill(h.will.topic, h.will.payload, 1, true)
	}
	c := v311{paho311.NewClient(options)}
	return c, await(ctx, c.Connect())
}

func await(ctx context.Context, token paho311.Token) error {
	select {
	case <-token.Done():
		return token.Error()
	case <-time.After(patience):
		return fmt.Errorf("the broker has not answered for %v: %w", patience, context.DeadlineExceeded)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (c v311) subscribe(ctx context.Context, filter string) error {
	token := c.Subscribe(filter, 1, nil)
	if err := await(ctx, token); err != nil {
		return err
	}
	for _, code := range token.(*paho311.SubscribeToken).Result() {
		if code >= firstFailure {
			return refusal{errors.New("it gives no reason")}
		}
	}
	return nil
}

func (c v311) unsubscribe(ctx context.Context, filter string) error {
	return await(ctx, c.Unsubscribe(filter))
}

func (c v311) publish(ctx context.Context, m outgoing) error {
	return await(ctx, c.Publish(m.topic, 1, true, m.payload))
}

// end has nothing to do, since the library stops by itself when its connection closes.
func (c v311) end() {}
