package mqtt

import (
	"context"
	"errors"
	"net"
	"net/url"

	paho311 "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"
)

type v311 struct {
	paho311.Client
	conn *bufferedConn
}

func startV311(ctx context.Context, conn *bufferedConn, b *Broker, h hello, lost func(error)) (client, grant, error) {
	const protocolLevel = 4
	options := paho311.NewClientOptions().AddBroker(b.URL.String()).SetProtocolVersion(protocolLevel).
		SetCustomOpenConnectionFn(func(*url.URL, paho311.ClientOptions) (net.Conn, error) { return conn, nil }).
		SetClientID(h.clientID).SetUsername(b.User).SetPassword(b.Password).SetCleanSession(h.receive == nil).
		SetKeepAlive(keepAlive).SetPingTimeout(noLimit).SetConnectTimeout(patience).SetWriteTimeout(patience).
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
		options.SetBinaryWill(h.will.topic, h.will.payload, h.willManner.qos, h.willManner.isRetained)
	}
	c := v311{paho311.NewClient(options), conn}
	token := c.Connect().(*paho311.ConnectToken)
	if err := await(ctx, token); err != nil {
		code := token.ReturnCode()
		if code >= packets.ErrRefusedBadProtocolVersion && code <= packets.ErrRefusedNotAuthorised {
			return nil, grant{}, refusal{err}
		}
		return nil, grant{}, err
	}
	granted := usualGrant
	granted.hasSession = token.SessionPresent()
	return c, granted, nil
}

func await(ctx context.Context, token paho311.Token) error {
	select {
	case <-token.Done():
		return token.Error()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// request sends a packet and waits for its answer. The library's own call can block for long if the connection has
// just been lost, so it is made beside the wait.
func request(ctx context.Context, send func() paho311.Token) (paho311.Token, error) {
	sent := make(chan paho311.Token, 1)
	go func() { sent <- send() }()
	select {
	case token := <-sent:
		return token, await(ctx, token)
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (c v311) subscribe(ctx context.Context, filter string) (qos byte, err error) {
	token, err := request(ctx, func() paho311.Token { return c.Subscribe(filter, 1, nil) })
	if err != nil {
		return 0, err
	}
	for _, code := range token.(*paho311.SubscribeToken).Result() {
		if code >= firstFailure {
			return 0, refusal{errors.New("it gives no reason")}
		}
		qos = code
	}
	return qos, nil
}

func (c v311) unsubscribe(ctx context.Context, filter string) error {
	_, err := request(ctx, func() paho311.Token { return c.Unsubscribe(filter) })
	return err
}

func (c v311) publish(ctx context.Context, m outgoing, how manner) error {
	_, err := request(ctx, func() paho311.Token { return c.Publish(m.topic, how.qos, how.isRetained, m.payload) })
	return err
}

// ping can come between any two writes, since the library writes each packet in one.
func (c v311) ping() { _, _ = c.conn.Write(pingPacket) }

// end has nothing to do, since the library stops by itself when its connection closes.
func (c v311) end() {}
