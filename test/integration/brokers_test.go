package integration

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "fleetfilter/test/testbed"
)

// These tests are about brokers that are slow, forgetful or limited.

func TestABacklogMayTakeLongButASilentBrokerIsLeft(t *testing.T) {
	t.Parallel()
	const count = 6300 // At 10 ms each, they outlast two periods of keep-alive.
	broker := StartMosquitto(t, "queue_qos0_messages true")
	var isMute atomic.Bool
	mute := New(t, noDatabase, "MQTT_TOPICS=b",
		"MQTT_URL="+StartMQTTProxy(t, broker, func(*MQTTPacket) bool { return !isMute.Load() }))
	left := mute.Worker().AwaitReady()
	isMute.Store(true)

	slow := StartMQTTProxy(t, broker, func(packet *MQTTPacket) bool {
		if packet.Type == MQTTPublish {
			time.Sleep(10 * time.Millisecond)
		}
		return true
	})
	var pipelines []*Pipeline
	for _, version := range []string{"5", "3.1.1"} {
		p := New(t, noDatabase, "MQTT_URL="+slow, "MQTT_TOPICS=a", "MQTT_VERSION="+version)
		p.Worker().AwaitReady().Stop()
		pipelines = append(pipelines, p)
	}
	device := ConnectMQTT(t, broker.URL())
	for i := range count {
		device.Publish("a", 0, false, fmt.Sprint(i))
	}
	device.Send("nobody", "The broker has all before this.")
	for _, p := range pipelines {
		p.Worker()
		awaitStatus(p, "UNHEALTHY", "catching up")
	}
	time.Sleep(count * 10 * time.Millisecond)
	for _, p := range pipelines {
		Eventually(t, Patience, func() error { got := len(stored(p)); return Unless(got == count, "%d are stored", got) })
		awaitStatus(p, ": healthy")
	}
	left.AwaitLog("nothing has come for")
}

func TestPipelinesOnOneBrokerTakeInNoOutput(t *testing.T) {
	t.Parallel()
	broker := StartMosquitto(t)
	var pipelines []*Pipeline
	for _, name := range []string{"east", "west"} {
		p := New(t, noDatabase, "PIPELINE="+name, "MQTT_URL="+broker.URL(), "MQTT_TOPICS=#", "MQTT_RESULTS=out/"+name,
			"MQTT_DISCOVERY=>", "RULES_FILE="+File(t, "rules.yaml", plainAlert))
		p.Worker().AwaitReady()
		pipelines = append(pipelines, p)
	}
	device := ConnectMQTT(t, broker.URL()).Watch("out/#")
	device.Send("a", "25")
	device.Await("out/east/$event/high/a", "firing")
	device.Await("out/west/$event/high/a", "firing")
	device.Send("pump/$status", "1")
	for _, p := range pipelines {
		awaitStored(p, "a=25", "pump.$status=1")
		awaitStatus(p, ": healthy", "matches the output of a pipeline")
	}
}

func TestALostSessionIsAFault(t *testing.T) {
	inBothVersions(t, func(t *testing.T, version string) {
		broker := StartMosquitto(t)
		p := New(t, noDatabase, "MQTT_URL="+broker.URL(), "MQTT_TOPICS=a", version)
		w := p.Worker().AwaitReady()
		w.Restart()
		w.AwaitReady()
		awaitStatus(p, ": healthy")
		broker.Restart() // It is killed before it has saved its sessions.
		awaitStatus(p, "UNHEALTHY", "fault mqtt-session-lost")
		p.Run("resume")
		awaitStatus(p, ": healthy")
	})
}

func TestAShorterSessionALowerQoSAndARefusedFilterShow(t *testing.T) {
	t.Parallel()
	broker := StartMosquitto(t, "max_qos 0")
	var isFull atomic.Bool
	isFull.Store(true)
	url := StartMQTTProxy(t, broker, func(packet *MQTTPacket) bool {
		switch {
		case packet.Type == MQTTConnack:
			anHour := []byte{0x11, 0, 0, 0x0e, 0x10}
			packet.Body[2] += byte(len(anHour)) // This is the length of the properties.
			packet.Body = append(packet.Body, anHour...)
		case packet.Type == MQTTSuback && isFull.Swap(false):
			packet.Body[len(packet.Body)-1] = quotaExceeded
		}
		return true
	})
	p := New(t, noDatabase, "MQTT_URL="+url, "MQTT_TOPICS=a,b")
	p.Worker()
	awaitStatus(p, `the broker refuses "a"`)
	awaitStatus(p, ": healthy", "keeps the session for only 1h0m0s", "grants only QoS 0")
}

const quotaExceeded = 0x97

func TestAMessageThatIsRefusedForNowIsSentAgain(t *testing.T) {
	t.Parallel()
	const notAuthorized = 0x87
	broker := StartMosquitto(t)
	var reason atomic.Int32
	url := StartMQTTProxy(t, broker, func(packet *MQTTPacket) bool {
		if packet.Type != MQTTPublish || reason.Load() == 0 {
			return true
		}
		topic, number := packet.Topic()
		isRefused := strings.HasSuffix(topic, "/high/a")
		if isRefused {
			packet.Answer(MQTTPacket{Type: MQTTPuback, Body: append(slices.Clone(number), byte(reason.Load()), 0)})
		}
		return !isRefused
	})
	p := New(t, noDatabase, "MQTT_URL="+url, "MQTT_RESULTS=out", "RULES_FILE="+File(t, "rules.yaml", plainAlert))
	w := p.Worker().AwaitReady()
	display := ConnectMQTT(t, broker.URL()).Watch("out/#")
	p.Send("a", "25")
	display.Await("out/$event/high/a", "firing")
	reason.Store(quotaExceeded)
	p.Send("a", "15")
	awaitStatus(p, "UNHEALTHY", "for now")
	p.Send("b", "25")
	display.Await("out/$event/high/b", "firing")
	time.Sleep(2 * time.Second) // The progress is saved, and must not pass what the broker lacks.
	w.Restart()
	reason.Store(0)
	display.Await("out/$event/high/a", "resolved")
	awaitStatus(p, ": healthy")

	reason.Store(notAuthorized)
	p.Send("a", "25")
	awaitStatus(p, "fault event-refused", "/high/a")
}

func TestADroppedHandshakeKeepsVersion5(t *testing.T) {
	t.Parallel()
	var drops atomic.Int32
	url := StartMQTTProxy(t, StartMosquitto(t), func(packet *MQTTPacket) bool {
		isDropped := packet.Type == MQTTConnect && drops.Add(-1) >= 0
		if isDropped {
			packet.HangUp()
		}
		return !isDropped
	})
	p := New(t, noDatabase, "MQTT_URL="+url, "MQTT_TOPICS=a")
	// Once the session has been held in version 5, no number of them is a reason to leave it.
	for _, count := range []int32{1, 3, 7} {
		drops.Store(count)
		w := p.Worker().AwaitReady()
		_, body := w.Get("/readyz")
		contains(t, body, "with MQTT 5")
		w.Stop()
	}
}

func TestABrokerThatHangsUpOnVersion5GetsTheOlderOne(t *testing.T) {
	t.Parallel()
	url := StartMQTTProxy(t, StartMosquitto(t), func(packet *MQTTPacket) bool {
		isDropped := packet.Type == MQTTConnect && strings.HasPrefix(string(packet.Body), "\x00\x04MQTT\x05")
		if isDropped {
			packet.HangUp()
		}
		return !isDropped
	})
	_, body := New(t, noDatabase, "MQTT_URL="+url, "MQTT_TOPICS=a").Worker().AwaitReady().Get("/readyz")
	contains(t, body, "with MQTT 3.1.1")
}

func TestALimitedBrokerGetsResults(t *testing.T) {
	inBothVersions(t, func(t *testing.T, version string) {
		for _, c := range []struct{ limit, discovery, warning string }{
			{"retain_available false", "", "keeps no retained messages"},
			{"max_qos 0", ">", "takes only QoS 0"},
			{"retain_available false\nmax_qos 0", ">", "after it, and takes only QoS 0"},
		} {
			broker := StartMosquitto(t, c.limit)
			display := ConnectMQTT(t, broker.URL()).Watch("out/#")
			p := New(t, noDatabase, "MQTT_URL="+broker.URL(), "MQTT_RESULTS=out", "MQTT_DISCOVERY="+c.discovery, version)
			w := p.Worker().AwaitReady()
			p.Send("a", "1")
			display.Await("out/a", `"value":1`)
			awaitStatus(p, ": healthy", c.warning)
			w.Kill()
			if c.discovery != "" {
				display.Await("out/$status", "offline")
			}
		}
	})
}
