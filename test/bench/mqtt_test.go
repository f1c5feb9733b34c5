//go:build bench

package bench

import (
	"fmt"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// Both clients find the same messages queued for their persistent session, and take them at QoS 1.
func TestMQTTIntake(t *testing.T) {
	const count = 200_000
	for _, version := range [][2]string{{"5", "5"}, {"3.1.1", "311"}} {
		t.Run(version[0], func(t *testing.T) {
			broker := StartMosquitto(t)
			sub := func(more ...string) {
				Must(t, exec.Command(Installed(t, "mosquitto_sub"), append([]string{
					"-h", "127.0.0.1", "-p", strconv.Itoa(broker.Port), "-V", version[1], "-c", "-i", "sub", "-q", "1",
					"-t", "plant/#", "-W", "300",
				}, more...)...).Run())
			}
			sub("-E")
			p := New(t, "MQTT_URL="+broker.URL(), "MQTT_TOPICS=plant/#", "MQTT_VERSION="+version[0],
				"CHECKPOINT_INTERVAL=10s")
			w := p.Worker().AwaitReady()
			w.Stop()
			next := walks(1000)
			ConnectMQTT(t, broker.URL()).SendMany(count, func(int) (string, string) {
				s := next()
				return "plant/" + s.Sensor, string(s.Payload())
			})
			began := time.Now()
			sub("-C", strconv.Itoa(count))
			theirs := count / time.Since(began).Seconds()

			w.Start()
			var first, last time.Time
			Eventually(t, 5*Patience, func() error {
				info, err := p.Info(t.Context(), p.Input)
				Must(t, err)
				first, last = info.State.FirstTime, info.State.LastTime
				return Unless(info.State.Msgs >= count, "%d are stored", info.State.Msgs)
			})
			ours := count / last.Sub(first).Seconds()
			p.AwaitRows(count)
			checker.Verify(p)
			fmt.Printf("MQTT %s: %.0f messages/s, and mosquitto_sub %.0f\n", version[0], ours, theirs)
		})
	}
}
