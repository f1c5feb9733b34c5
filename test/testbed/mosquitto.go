package testbed

import (
	"fmt"
	"maps"
	"net"
	"os/user"
	"strings"
	"sync"
	"testing"

	paho "github.com/eclipse/paho.mqtt.golang"
)

// Mosquitto is a real MQTT broker that keeps its sessions through a clean restart.
type Mosquitto struct {
	*Process
	Port int // of its listener that asks for no login
}

// StartMosquitto starts one. Any further lines of configuration may add listeners.
func StartMosquitto(t testing.TB, lines ...string) *Mosquitto {
	self, err := user.Current()
	Must(t, err)
	m := &Mosquitto{Port: Port()}
	config := fmt.Sprintf("per_listener_settings true\nuser %s\npersistence true\npersistence_location %s/\n"+
		"max_queued_messages 0\nlistener %d 127.0.0.1\nallow_anonymous true\n%s\n",
		self.Username, t.TempDir(), m.Port, strings.Join(lines, "\n"))
	program := Installed(t, "mosquitto", "/usr/sbin/mosquitto")
	m.Process = Start(t, nil, program, "-c", File(t, "mosquitto.conf", config))
	m.Await()
	return m
}

// URL returns its address as MQTT_URL takes it.
func (m *Mosquitto) URL() string { return "mqtt://" + Addr(m.Port) }

// Await waits until it listens.
func (m *Mosquitto) Await() {
	m.t.Helper()
	Eventually(m.t, Patience, func() error {
		conn, err := net.Dial("tcp", Addr(m.Port))
		if err == nil {
			_ = conn.Close()
		}
		return err
	})
}

// RestartCleanly stops it, so that it saves its sessions, and starts it again.
func (m *Mosquitto) RestartCleanly() {
	m.Stop()
	m.Start()
	m.Await()
}

// MQTTClient is a device or a display.
type MQTTClient struct {
	paho.Client
	t      testing.TB
	mu     sync.Mutex
	latest map[string]string
	count  int
}

// ConnectMQTT returns a client that lasts until its connection is lost, or the test ends.
func ConnectMQTT(t testing.TB, url string) *MQTTClient {
	t.Helper()
	c := &MQTTClient{t: t, latest: map[string]string{}}
	c.Client = paho.NewClient(paho.NewClientOptions().AddBroker(url).SetAutoReconnect(false))
	c.await(c.Connect())
	t.Cleanup(func() { c.Disconnect(0) })
	return c
}

func (c *MQTTClient) await(token paho.Token) {
	c.t.Helper()
	if !token.WaitTimeout(Patience) {
		c.t.Fatal("the MQTT broker does not answer")
	}
	Must(c.t, token.Error())
}

// Send publishes at QoS 1.
func (c *MQTTClient) Send(topic string, payload any) {
	c.t.Helper()
	c.await(c.Publish(topic, 1, false, payload))
}

// Retain publishes a retained message at QoS 1.
func (c *MQTTClient) Retain(topic, payload string) {
	c.t.Helper()
	c.await(c.Publish(topic, 1, true, payload))
}

// SendMany publishes so many messages at QoS 1, and returns when the broker has them all.
func (c *MQTTClient) SendMany(count int, message func(i int) (topic, payload string)) {
	c.t.Helper()
	const window = 1000
	var pending []paho.Token
	for i := range count {
		topic, payload := message(i)
		pending = append(pending, c.Publish(topic, 1, false, payload))
		if len(pending) == window || i == count-1 {
			for _, token := range pending {
				c.await(token)
			}
			pending = nil
		}
	}
}

// Watch subscribes, and keeps each topic's latest payload.
func (c *MQTTClient) Watch(filter string) *MQTTClient {
	c.t.Helper()
	c.await(c.Subscribe(filter, 1, func(_ paho.Client, m paho.Message) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.latest[m.Topic()] = string(m.Payload())
		c.count++
	}))
	return c
}

// Latest returns those payloads, and the number of messages that have come.
func (c *MQTTClient) Latest() (byTopic map[string]string, count int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.latest), c.count
}

// Await waits until a topic's latest payload holds a text, and returns that payload.
func (c *MQTTClient) Await(topic, text string) (payload string) {
	c.t.Helper()
	Eventually(c.t, Patience, func() error {
		latest, _ := c.Latest()
		payload = latest[topic]
		return Unless(payload != "" && strings.Contains(payload, text), "%s has %q, and not %q", topic, payload, text)
	})
	return payload
}
