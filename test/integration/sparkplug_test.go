package integration

import (
	"fmt"
	"testing"

	"fleetfilter/test/checker"
	"fleetfilter/test/tahu"
	. "fleetfilter/test/testbed"
)

func TestAMissedSparkplugBirthIsReportedAndAskedFor(t *testing.T) {
	t.Parallel()
	broker := StartMosquitto(t)
	p := New(t, "MQTT_URL="+broker.URL(), "MQTT_TOPICS=spBv1.0/#")
	node := ConnectMQTT(t, broker.URL()).Watch("spBv1.0/g/NCMD/+")
	sent := 0
	send := func(path string, seq int, metrics ...tahu.Metric) {
		m := tahu.Make(path, seq, metrics...)
		node.Send(m.Topic, m.Payload)
		sent++
		Eventually(t, Patience, func() error { return Unless(len(stored(p)) == sent, "the message is not stored") })
	}
	w := p.Worker().AwaitReady()
	send("NBIRTH/n", 0, tahu.Metric{Name: "temp", Alias: 1, Value: 20})
	send("NDATA/n", 1, tahu.Metric{Alias: 1, Value: 21})
	awaitStatus(p, ": healthy")
	send("NDATA/n", 5, tahu.Metric{Alias: 1, Value: 22})
	awaitStatus(p, "UNHEALTHY", "fault sparkplug-gap", "g.n", "from 1 to 5", "may be stale until the next birth")
	w.Stop()
	_, commands := node.Latest()
	equal(t, "commands without the setting", commands, 0)

	// Any of two workers may hold the node, and only one has the session.
	p.AwaitShares(p.Worker("MQTT_SPARKPLUG_REBIRTH=true"), p.Worker("MQTT_SPARKPLUG_REBIRTH=true"))
	send("NDATA/n", 1, tahu.Metric{Alias: 1, Value: 900})
	awaitStatus(p, "a birth was missed")
	node.Await("spBv1.0/g/NCMD/n", "Node Control/Rebirth")
	for i := range 6 {
		send(fmt.Sprint("NDATA/unborn ", i), 7, tahu.Metric{Alias: 1})
	}
	for i := range 6 {
		node.Await(fmt.Sprint("spBv1.0/g/NCMD/unborn ", i), "Node Control/Rebirth")
	}
	send("NBIRTH/n", 0, tahu.Metric{Name: "pressure", Alias: 1, Value: 901})
	send("NDATA/n", 1, tahu.Metric{Alias: 1, Value: 902})
	checker.Verify(p)
	all, rejections := results(p)
	got := ""
	for _, r := range all {
		got += fmt.Sprintf("%s=%v ", r.Field, r.Value)
	}
	equal(t, "results", got, "temp=20 temp=21 temp=22 pressure=901 pressure=902 ")
	equal(t, "rejections", len(rejections), 7)
}
