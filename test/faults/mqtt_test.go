//go:build faults

package faults

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// Each round queues its messages at the broker while the workers are frozen, and strikes while they take them in.
// The publisher is idle by then, so any message that is doubled is the pipeline's doing.
func TestMQTTLosesNothing(t *testing.T) {
	const rounds, perRound = 12, 8_350
	const oddTopic, oddSensor = "plant/Küche v1.2", "plant.Küche%20v1%2E2"
	for _, version := range []string{"5", "3.1.1"} {
		t.Run(version, func(t *testing.T) {
			broker, failpoint := StartMosquitto(t), filepath.Join(t.TempDir(), "failpoint")
			p := New(t, "CLICKHOUSE_DSN=off", "MQTT_URL="+broker.URL(), "MQTT_TOPICS=plant/#", "MQTT_VERSION="+version,
				"FAILPOINT_FILE="+failpoint)
			w := StartWorker(t, ProcessorWithFailpoints(t), p.Env).AwaitReady()
			strikes := []func(){
				w.Restart,
				p.NATS.Restart,
				broker.RestartCleanly,
				func() {
					// The broker has yet to read the acknowledgements of all that it has sent ahead.
					broker.Signal(syscall.SIGSTOP)
					time.Sleep(300 * time.Millisecond)
					w.Kill()
					broker.Signal(syscall.SIGCONT)
					w.Start()
				},
				func() {
					// The batch is stored, and none of it is acknowledged.
					Must(t, os.WriteFile(failpoint, []byte("mqtt.stored kill"), 0o600))
					Eventually(t, Patience, func() error { return Unless(!w.Running(), "the worker still runs") })
					w.Start()
				},
				func() {
					w.Kill()
					p.NATS.Restart()
					broker.RestartCleanly()
					w.Start()
				},
			}
			for round := range rounds {
				w.Signal(syscall.SIGSTOP)
				ConnectMQTT(t, broker.URL()).SendMany(perRound, func(i int) (string, string) {
					n := round*perRound + i
					if n == 54_321 {
						return oddTopic, strconv.Itoa(n)
					}
					return fmt.Sprint("plant/", n%50), strconv.Itoa(n)
				})
				start := inputLength(p)
				w.Signal(syscall.SIGCONT)
				for inputLength(p) < start+200 {
					time.Sleep(time.Millisecond)
				}
				t.Logf("round %d strikes after %d of its messages", round, inputLength(p)-start)
				strikes[round%len(strikes)]()
				awaitValue(p, fmt.Sprint("plant.", (perRound-1)%50), (round+1)*perRound-1)
				w.AwaitReady()
			}
			times := make([]int, rounds*perRound)
			isInOrder, last := true, -1
			for _, m := range checker.Verify(p).Input {
				if n, err := strconv.Atoi(string(m.Data)); err == nil {
					times[n]++
					isInOrder = isInOrder && n > last
					last = n
					if n == 54_321 && !strings.HasSuffix(m.Subject, ".raw."+oddSensor) {
						t.Errorf("the odd topic is stored as %s", m.Subject)
					}
				}
			}
			lost, doubled := 0, 0
			for _, count := range times {
				lost += max(0, 1-count)
				doubled += max(0, count-1)
			}
			t.Logf("of %d messages, %d are lost and %d doubled; in order: %v", len(times), lost, doubled, isInOrder)
			if lost+doubled > 0 || !isInOrder {
				t.Fail()
			}
		})
	}
}

func inputLength(p *Pipeline) uint64 {
	info, err := p.Info(p.T.Context(), p.Input)
	Must(p.T, err)
	return info.State.LastSeq
}

func awaitValue(p *Pipeline, sensor string, value int) {
	p.T.Helper()
	Eventually(p.T, Patience, func() error {
		last, err := p.Last(p.T.Context(), p.Input, "sensors.part.*.sensors.raw."+sensor)
		return Unless(last != nil && string(last.Data) == strconv.Itoa(value), "%d has not come (%v)", value, err)
	})
}
