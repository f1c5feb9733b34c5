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

// project is docker-compose.yml, running on ports of its own.
type project struct {
	*Pipeline
	env      []string
	compose  string
	workers  []string // their containers
	mqttPort int
}

func up(t *testing.T, settings ...string) *project {
	rules := File(t, "rules.yaml", WalkRules)
	Must(t, errors.Join(os.Chmod(rules, 0o644), os.Chmod(filepath.Dir(rules), 0o755))) // the workers are not root
	natsPort := Port()
	databasePort := Port()
	httpPort := Port()
	p := &project{Pipeline: &Pipeline{T: t}, compose: "docker compose", mqttPort: Port()}
	p.env = append(os.Environ(), "COMPOSE_PROJECT_NAME=fleetfilter-test", "PROCESSOR_IMAGE=fleetfilter:test",
		"RULES_DIR="+filepath.Dir(rules),
		"SIMULATOR_IMAGE=fleetfilter-simulator:test", "RETENTION=5h", "TABLE_TTL=2d",
		fmt.Sprint("NATS_PORT=", natsPort), fmt.Sprint("MQTT_PORT=", p.mqttPort),
		fmt.Sprint("CLICKHOUSE_PORT=", databasePort),
		fmt.Sprint("CLICKHOUSE_HTTP_PORT=", httpPort), fmt.Sprintf("HTTP_PORTS=%d-%d", httpPort+1, httpPort+16))
	p.env = append(p.env, settings...)
	if exec.Command("docker", "compose", "version").Run() != nil {
		p.compose = "docker-compose"
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(p.run(p.compose + " logs --tail=20"))
		}
		p.run(p.compose + " --profile simulate down --volumes --timeout 2")
	})
	p.run(p.compose + " up -d --build")
	p.awaitWorkers()
	p.Pipeline = Attach(t, "nats://"+Addr(natsPort),
		"clickhouse://fleetfilter:change-me@"+Addr(databasePort)+"/fleetfilter", "RULES_FILE="+rules)
	return p
}

func (p *project) awaitWorkers() {
	p.workers = strings.Fields(p.run(p.compose + " ps -q worker"))
	Eventually(p.T, 2*Patience, func() error {
		state := p.run("docker inspect -f {{.State.Health.Status}}:{{.Config.User}} " + strings.Join(p.workers, " "))
		return Unless(state == "healthy:65532:65532\nhealthy:65532:65532", "the workers are %s", state)
	})
}

func (p *project) run(line string) string {
	p.T.Helper()
	words := strings.Fields(line)
	var stderr strings.Builder
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Dir = Root()
	cmd.Env = p.env
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	Must(p.T, Unless(err == nil, "%s: %v\n%s%s", line, err, out, &stderr))
	return strings.TrimSpace(string(out))
}

func TestTwoWorkersOneKilled(t *testing.T) {
	p := up(t)
	checkSettings(t, p.Pipeline, p.run("docker port "+p.workers[0]+" 8080"))
	images := regexp.MustCompile(`image: fleetfilter\S+`).FindAllString(p.run(p.compose+" --profile simulate config"), -1)
	Must(t, Unless(len(images) == 2 && images[0] != images[1], "the services build %q", images))
	p.replayWalks(func() { p.run("docker kill " + p.workers[0]) })
	p.sendOverMQTT()
	p.AwaitRows(100_001)
	p.run(p.compose + " --profile simulate up -d --no-deps simulator")
	p.AwaitRows(100_100)
}

func TestShardsAndAChangeOfTheirNumber(t *testing.T) {
	p := up(t, "SHARDS=2")
	p.replayWalks(func() {
		p.env = append(p.env, "SHARDS=4")
		p.run(p.compose + " run --rm -T worker setup")
		p.run(p.compose + " up -d")
		p.awaitWorkers()
		p.run("docker kill " + p.workers[0])
	})
	Equal(t, "shards in each generation",
		p.Run("sql", "SELECT uniqExact(shard) FROM readings GROUP BY generation ORDER BY generation"), "2\n4\n")
	p.sendOverMQTT()
	p.AwaitRows(100_001)
}

// replayWalks sends 100,000 readings, and wants the textbook's results and its error.
func (p *project) replayWalks(halfway func()) {
	t := p.T
	truth, walks := map[string][]float64{}, Walks(200, 1)
	next := func() simulate.Sample {
		s := walks()
		truth[s.Sensor] = append(truth[s.Sensor], s.Truth)
		return s
	}
	p.Feed(next, 50_000)
	halfway()
	p.Feed(next, 50_000)
	e := checker.Verify(p.Pipeline)
	Must(t, errors.Join(e.Textbook(0.01, 1), Unless(p.Rows() == 100_000, "%d rows", p.Rows())))

	var squares, n float64
	for _, out := range e.Output {
		r, err := record.ParseResult(out.JSON)
		if err != nil {
			continue // It is an event.
		}
		if len(truth[r.Sensor]) <= 450 { // past the first 50, the filter has settled
			squares, n = squares+square(r.Estimate-truth[r.Sensor][0]), n+1
		}
		truth[r.Sensor] = truth[r.Sensor][1:]
	}
	steady := (-0.01 + math.Sqrt(0.01*0.01+4*0.01)) / 2
	t.Logf("mean squared error %.4f, steady-state variance %.4f", squares/n, steady)
	Must(t, Unless(math.Abs(squares/n/steady-1) < 0.05, "they differ by more than 5%%"))
}

func (p *project) sendOverMQTT() {
	client := mqtt.NewClient(mqtt.NewClientOptions().AddBroker("tcp://" +
		Addr(p.mqttPort)).SetClientID("test").SetProtocolVersion(4))
	wait := func(token mqtt.Token) { token.Wait(); Must(p.T, token.Error()) }
	wait(client.Connect())
	wait(client.Publish("sensors/raw/cellar", 1, false, "11"))
	client.Disconnect(100)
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
