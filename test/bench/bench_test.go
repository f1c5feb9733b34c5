//go:build bench

// Package bench measures the program on real servers. Run it on an otherwise idle machine.
package bench

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/simulate"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

var (
	pairs    = flag.Int("pairs", 3, "runs of the relay and of each variant")
	readings = flag.Int("readings", 1_000_000, "in the backlog")
	variants = flag.String("variants", "readings,auto,auto-two,batches,batches-100", "to measure")
	verify   = flag.Bool("verify", true, "check that the results are exact")
	profile  = flag.String("profile", "", "write the worker's CPU profile to this file")
)

// cpu returns the processor time that a process has used.
func cpu(p *Process) time.Duration {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.PID()))
	var user, system int64
	_, after, _ := strings.Cut(string(stat), ") ")
	_, _ = fmt.Sscan(strings.Join(strings.Fields(after)[11:13], " "), &user, &system)
	return time.Duration(user+system) * 10 * time.Millisecond
}

// megabytes returns VmHWM (the peak) or VmRSS of a process.
func megabytes(p *Process, key string) (mb float64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	_, after, _ := strings.Cut(string(status), key+":")
	_, _ = fmt.Sscan(after, &mb)
	return mb * 1024 / 1e6
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// walks gives values with three decimals, as sensors send them.
func walks(sensors int) func() simulate.Sample {
	next := Walks(sensors, 1)
	return func() simulate.Sample {
		s := next()
		s.Value = math.Round(s.Value*1000) / 1000
		return s
	}
}

// backlog publishes n readings, perMessage to a message.
func backlog(p *Pipeline, prefix string, sensors, n, perMessage int) {
	publisher, err := p.NewPublisher()
	Must(p.T, err)
	next, waiting := walks(sensors), map[string][]byte{}
	for i := range n {
		s := next()
		data := append(waiting[s.Sensor], s.Payload()...)
		if i/sensors%perMessage < perMessage-1 {
			waiting[s.Sensor] = append(data, '\n')
			continue
		}
		delete(waiting, s.Sensor)
		Must(p.T, publisher.Publish(&nats.Msg{Subject: prefix + s.Sensor, Data: data}))
	}
	Must(p.T, publisher.Wait(p.T.Context()))
}

// clock times a piece of work, and reports each process's share of it.
func clock(t *testing.T, n int, servers map[string]*Process,
	work func() *Process) (perSecond float64, worker time.Duration) {
	before := map[string]time.Duration{}
	for name, p := range servers {
		before[name] = cpu(p)
	}
	began := time.Now()
	p := work()
	perSecond = float64(n) / time.Since(began).Seconds()
	worker = cpu(p) / time.Duration(n)
	line := fmt.Sprintf("%7.0f readings/s, peak %4.0f MB; CPU per reading: worker %v",
		perSecond, megabytes(p, "VmHWM"), worker)
	for _, name := range []string{"NATS", "ClickHouse"} {
		if servers[name] != nil {
			line += fmt.Sprintf(", %s %v", name, (cpu(servers[name])-before[name])/time.Duration(n))
		}
	}
	fmt.Printf("%-38s %s\n", t.Name(), line)
	return perSecond, worker
}

func relay(t *testing.T) float64 {
	server := StartNATS(t)
	p := Attach(t, server.URL(), "off")
	program := Build(t, "relay", "./test/bench/relay")
	for name, subject := range map[string]string{"IN": "relay.raw.>", "OUT": "relay.filtered.>"} {
		_, err := p.JS.CreateStream(t.Context(), jetstream.StreamConfig{Name: name, Subjects: []string{subject}})
		Must(t, err)
	}
	backlog(p, "relay.raw.", 10_000, *readings, 1)
	rate, _ := clock(t, *readings, map[string]*Process{"NATS": server.Process}, func() *Process {
		worker := Start(t, p.Env, program)
		Eventually(t, 5*Patience, func() error {
			info, err := p.Info(t.Context(), "OUT")
			return Unless(err == nil && info.State.Msgs >= uint64(*readings), "not done (%v)", err)
		})
		return worker
	})
	return rate
}

// newPipeline has the default checkpoint interval, where other tests have a short one.
func newPipeline(t *testing.T, variant string, settings ...string) *Pipeline {
	rules, mode := WalkRules, "readings"
	if strings.HasPrefix(variant, "auto") {
		rules = ""
	} else if strings.HasPrefix(variant, "batches") {
		mode = "batches"
	}
	return New(t, append(settings, "CHECKPOINT_INTERVAL=", "HTTP_PPROF=true", "OUTPUT_MODE="+mode,
		"RULES_FILE="+File(t, "rules.yaml", rules))...)
}

func servers(p *Pipeline) map[string]*Process {
	return map[string]*Process{"NATS": p.NATS.Process, "ClickHouse": p.ClickHouse.Process}
}

// drain times a worker from its start until stream and table hold n readings.
func drain(t *testing.T, p *Pipeline, n int) (w *Worker, perSecond float64, cost time.Duration) {
	perSecond, cost = clock(t, n, servers(p), func() *Process {
		w = p.Worker()
		if *profile != "" {
			_, data := w.AwaitReady().Get("/debug/pprof/profile?seconds=3")
			Must(t, os.WriteFile(*profile, []byte(data), 0o600))
		}
		awaitStored(p, n, w)
		return w.Process
	})
	return w, perSecond, cost
}

// drainAs uses a second worker if the variant says so. The line that it prints then has only the first one's cost.
func drainAs(t *testing.T, p *Pipeline, variant string) (w *Worker, perSecond float64) {
	if variant != "auto-two" {
		w, perSecond, _ = drain(t, p, *readings)
		return w, perSecond
	}
	var second *Worker
	perSecond, _ = clock(t, *readings, servers(p), func() *Process {
		w = p.Worker()
		second = p.Worker()
		awaitStored(p, *readings, w, second)
		return w.Process
	})
	share := second.Metric("fleetfilter_results_total") / float64(*readings)
	Must(t, Unless(share > 0.3 && share < 0.7, "the second worker has done %.2f of the work", share))
	second.Stop()
	return w, perSecond
}

// awaitStored asks ClickHouse only at the end, since each query costs it milliseconds.
func awaitStored(p *Pipeline, n int, workers ...*Worker) {
	for deadline := time.Now().Add(5 * Patience); time.Now().Before(deadline); time.Sleep(200 * time.Millisecond) {
		var results float64
		for _, w := range workers {
			results += w.Metric("fleetfilter_results_total")
		}
		if results >= float64(n)-100_000 {
			break
		}
	}
	p.AwaitRows(n)
}

func exact(t *testing.T, p *Pipeline, w *Worker, variant string) {
	if !*verify {
		return
	}
	p.Drain()
	w.Stop()
	e := checker.Gather(p)
	Must(t, e.Check())
	if !strings.HasPrefix(variant, "auto") {
		Must(t, e.Textbook(0.01, 1))
	}
}

func TestReplay(t *testing.T) {
	p := newPipeline(t, "readings")
	backlog(p, "sensors.raw.", 1000, 100_000, 1)
	w, _, _ := drain(t, p, 100_000)
	exact(t, p, w, "readings")
}

func TestAgainstTheRelay(t *testing.T) {
	ratios := map[string][]float64{}
	for range *pairs {
		var yardstick float64
		t.Run("relay", func(t *testing.T) { yardstick = relay(t) })
		for variant := range strings.SplitSeq(*variants, ",") {
			t.Run(variant, func(t *testing.T) {
				p, perMessage := newPipeline(t, variant), 1
				if variant == "batches-100" {
					perMessage = 100
				}
				backlog(p, "sensors.raw.", 10_000, *readings, perMessage)
				w, rate := drainAs(t, p, variant)
				ratios[variant] = append(ratios[variant], rate/yardstick)
				exact(t, p, w, variant)
			})
		}
	}
	for variant := range strings.SplitSeq(*variants, ",") {
		if len(ratios[variant]) > 0 {
			fmt.Printf("%-12s %.2f of the relay, the median of %.2f\n",
				variant, median(ratios[variant]), ratios[variant])
		}
	}
}

func TestLatencyAndIdle(t *testing.T) {
	t.Run("the release before", func(t *testing.T) { measureLatency(t, ProcessorAt(t, releaseBefore)) })
	t.Run("now", func(t *testing.T) { measureLatency(t, Processor(t)) })
}

func measureLatency(t *testing.T, program string) {
	const rate, seconds = 5000, 30
	p := Attach(t, StartNATS(t).URL(), StartClickHouse(t).DSN, "CHECKPOINT_INTERVAL=",
		"RULES_FILE="+File(t, "rules.yaml", WalkRules))
	w := StartWorker(t, program, p.Env).AwaitReady()
	consumer, err := p.JS.CreateConsumer(t.Context(), p.Output, jetstream.ConsumerConfig{
		AckPolicy: jetstream.AckNonePolicy, FilterSubject: "sensors.filtered.>", MemoryStorage: true,
	})
	Must(t, err)
	delays := make(chan time.Duration, rate*seconds)
	reading, err := consumer.Consume(func(m jetstream.Msg) {
		_, after, _ := strings.Cut(string(m.Data()), `"ts":"`)
		text, _, _ := strings.Cut(after, `"`)
		sent, _ := time.Parse(time.RFC3339Nano, text)
		delays <- time.Since(sent)
	}, jetstream.PullMaxMessages(4000))
	Must(t, err)
	defer reading.Stop()

	sending := make(chan error)
	began := time.Now()
	go func() {
		var err error
		for i, next := 0, walks(10_000); i < rate*seconds; i++ {
			time.Sleep(time.Until(began.Add(time.Duration(i) * time.Second / rate)))
			s := next()
			s.TS = time.Now().UnixNano()
			err = errors.Join(err, p.Conn.Publish("sensors.raw."+s.Sensor, s.Payload()))
		}
		sending <- err
	}()
	var oldest time.Duration // of the first reading not yet in the table
	for rows := 0; rows < rate*seconds && time.Since(began) < 2*Patience; time.Sleep(330 * time.Millisecond) {
		rows = p.Rows()
		oldest = max(oldest, time.Since(began)-time.Duration(rows)*time.Second/rate)
	}
	Must(t, <-sending)
	sorted := make([]time.Duration, rate*seconds)
	for i := range sorted {
		sorted[i] = <-delays
	}
	slices.Sort(sorted)
	fmt.Printf("at %d readings/s: median %v, 99th percentile %v; rows can be queried after at most %v\n",
		rate, sorted[len(sorted)/2], sorted[len(sorted)*99/100], oldest)

	fmt.Printf("the output stream takes %d bytes a result\n", p.InfoOf(p.Output).State.Bytes/(rate*seconds))
	fmt.Printf("a commit takes %.1f ms\n",
		1000*w.Metric("fleetfilter_commit_seconds_sum")/w.Metric("fleetfilter_commit_seconds_count"))
	time.Sleep(12 * time.Second) // past the last checkpoints
	before := cpu(w.Process)
	time.Sleep(20 * time.Second)
	fmt.Printf("an idle worker uses %.2f%% of a core\n", 100*(cpu(w.Process)-before).Seconds()/20)
}
