//go:build compose

// Package compose tests docker-compose.yml. run.sh finds or makes an engine for it.
package compose

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"fleetfilter/internal/record"
	"fleetfilter/internal/simulate"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

func TestTwoWorkersOneKilled(t *testing.T) {
	rules := File(t, "rules.yaml", WalkRules)
	Must(t, errors.Join(os.Chmod(rules, 0o644), os.Chmod(filepath.Dir(rules), 0o755))) // the workers are not root
	natsPort := Port()
	mqttPort := Port()
	databasePort := Port()
	httpPort := Port()
	env := append(os.Environ(), "COMPOSE_PROJECT_NAME=fleetfilter-test", "PROCESSOR_IMAGE=fleetfilter:test",
		"RULES_DIR="+filepath.Dir(rules),
		"SIMULATOR_IMAGE=fleetfilter-simulator:test", "RETENTION=5h", "TABLE_TTL=2d",
		fmt.Sprint("NATS_PORT=", natsPort), fmt.Sprint("MQTT_PORT=", mqttPort),
		fmt.Sprint("CLICKHOUSE_PORT=", databasePort),
		fmt.Sprint("CLICKHOUSE_HTTP_PORT=", httpPort), fmt.Sprintf("HTTP_PORTS=%d-%d", httpPort+1, httpPort+16))
	compose := "docker compose"
	if exec.Command("docker", "compose", "version").Run() != nil {
		compose = "docker-compose"
	}
	run := func(line string) string {
		t.Helper()
		words := strings.Fields(line)
		var stderr strings.Builder
		cmd := exec.Command(words[0], words[1:]...)
		cmd.Dir = Root()
		cmd.Env = env
		cmd.Stderr = &stderr
		out, err := cmd.Output()
		Must(t, Unless(err == nil, "%s: %v\n%s%s", line, err, out, &stderr))
		return strings.TrimSpace(string(out))
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(run(compose + " logs --tail=20"))
		}
		run(compose + " --profile simulate down --volumes --timeout 2")
	})
	run(compose + " up -d --build")
	workers := strings.Fields(run(compose + " ps -q worker"))
	Eventually(t, 2*Patience, func() error {
		state := run("docker inspect -f {{.State.Health.Status}}:{{.Config.User}} " + strings.Join(workers, " "))
		return Unless(state == "healthy:65532:65532\nhealthy:65532:65532", "the workers are %s", state)
	})

	p := Attach(t, "nats://"+Addr(natsPort), "clickhouse://fleetfilter:change-me@"+Addr(databasePort)+"/fleetfilter",
		"RULES_FILE="+rules)
	checkSettings(t, p, run("docker port "+workers[0]+" 8080"))
	images := regexp.MustCompile(`image: fleetfilter\S+`).FindAllString(run(compose+" --profile simulate config"), -1)
	Must(t, Unless(len(images) == 2 && images[0] != images[1], "the services build %q", images))

	truth, walks := map[string][]float64{}, Walks(200, 1)
	next := func() simulate.Sample {
		s := walks()
		truth[s.Sensor] = append(truth[s.Sensor], s.Truth)
		return s
	}
	p.Feed(next, 50_000)
	run("docker kill " + workers[0])
	p.Feed(next, 50_000)
	e := checker.Verify(p)
	Must(t, errors.Join(e.Textbook(0.01, 1), Unless(len(e.Table) == 100_000, "%d rows", len(e.Table))))

	var squares, n float64
	for _, out := range e.Output {
		r, _ := record.ParseResult(out.JSON)
		if len(truth[r.Sensor]) <= 450 { // past the first 50, the filter has settled
			squares, n = squares+square(r.Estimate-truth[r.Sensor][0]), n+1
		}
		truth[r.Sensor] = truth[r.Sensor][1:]
	}
	steady := (-0.01 + math.Sqrt(0.01*0.01+4*0.01)) / 2
	t.Logf("mean squared error %.4f, steady-state variance %.4f", squares/n, steady)
	Must(t, Unless(math.Abs(squares/n/steady-1) < 0.05, "they differ by more than 5%%"))

	client := mqtt.NewClient(mqtt.NewClientOptions().AddBroker("tcp://" +
		Addr(mqttPort)).SetClientID("test").SetProtocolVersion(4))
	wait := func(token mqtt.Token) { token.Wait(); Must(t, token.Error()) }
	wait(client.Connect())
	wait(client.Publish("sensors/raw/cellar", 1, false, "11"))
	client.Disconnect(100)
	p.AwaitRows(100_001)
	run(compose + " --profile simulate up -d --no-deps simulator")
	p.AwaitRows(100_100)
}

// checkSettings looks at what the file passes to the workers. It has no .env, and STREAM_MAX_BYTES is unset.
func checkSettings(t *testing.T, p *Pipeline, dashboard string) {
	shape, err := p.Shape(t.Context())
	Must(t, errors.Join(err, Unless(shape.Retention == 5*time.Hour && shape.MaxBytes == 0, "the shape is %+v", shape)))
	Must(t, Unless(strings.Contains(p.Run("sql", "SHOW CREATE TABLE readings"), "toIntervalSecond(172800)"),
		"the table has no TTL"))
	status, err := p.Status(t.Context())
	Must(t, err)
	Must(t, Unless(strings.Contains(fmt.Sprint(status.Warnings), "default password"), "the warnings are %q",
		status.Warnings))
	for host, want := range map[string]int{"localhost": 200, "127.0.0.1": 200, "evil.example": 403} {
		request, _ := http.NewRequest(http.MethodGet, "http://"+dashboard+"/api/status", nil)
		request.Host = host
		response, err := http.DefaultClient.Do(request)
		Must(t, err)
		Must(t, errors.Join(response.Body.Close(),
			Unless(response.StatusCode == want, "%s gets %d", host, response.StatusCode)))
	}
}

func square(v float64) float64 { return v * v }
