//go:build bench

package bench

import (
	"bufio"
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"

	"fleetfilter/internal/health"
	. "fleetfilter/test/testbed"
)

var soak = flag.Duration("soak", 20*time.Minute, "length of the soak")

func awaitResults(t *testing.T, w *Worker, n float64) {
	for deadline := time.Now().Add(5 * Patience); w.Metric("fleetfilter_results_total") < n; {
		if time.Now().After(deadline) {
			t.Fatal("the worker does not get there")
		}
		time.Sleep(100 * time.Millisecond)
	}
}

func TestAMillionSensors(t *testing.T) {
	const n = 3_000_000
	const inFlight = 20_000 // Results that were stored just before the kill are in no worker's count.
	t.Run("100000 sensors", func(t *testing.T) {
		p := newPipeline(t, "readings")
		backlog(p, "sensors.raw.", 100_000, n/3, 1)
		drain(t, p, n/3)
	})
	for _, variant := range []string{"readings", "auto"} {
		t.Run(variant, func(t *testing.T) {
			p := newPipeline(t, variant)
			backlog(p, "sensors.raw.", 1_000_000, n, 1)
			w := p.Worker()
			awaitResults(t, w, n/2)
			peak, used, done := megabytes(w.Process, "VmHWM"), cpu(w.Process), w.Metric("fleetfilter_results_total")
			w.Kill()
			began := time.Now()
			before := markersOf(p)
			w.Start()
			first, last := awaitPartitions(p, before, began)
			awaitResults(t, w, n-done-inFlight)
			if *profile != "" {
				_, data := w.Get("/debug/pprof/heap")
				Must(t, os.WriteFile(*profile, []byte(data), 0o600))
			}
			peak = max(peak, megabytes(w.Process, "VmHWM"))
			used += cpu(w.Process)
			p.AwaitRows(n)
			fmt.Printf("%s: worker's peak %.0f MB, and %v of CPU per reading; "+
				"after the kill the first partition goes on in %.1f s, and the last in %.1f s; NATS's peak %.0f MB\n",
				variant, peak, used/n, first.Seconds(), last.Seconds(), megabytes(p.NATS.Process, "VmHWM"))
			// The backlog has ended, so now the whole fleet falls silent.
			p.Drain()
			fmt.Printf("%s: %.0f sensors are silent so far, and the worker's peak is %.0f MB\n", variant,
				w.Metric(`fleetfilter_events_firing{kind="silent"}`), max(peak, megabytes(w.Process, "VmHWM")))
			exact(t, p, w, variant)
		})
	}
}

func TestReplayAfterACrash(t *testing.T) {
	for _, history := range []int{200_000, 2_000_000} {
		t.Run(fmt.Sprint(history), func(t *testing.T) {
			p := newPipeline(t, "batches")
			backlog(p, "sensors.raw.", 10_000, history, 1)
			w := p.Worker()
			awaitResults(t, w, float64(history))
			w.Stop()
			w.Start()
			Start(t, p.Env, Processor(t), "simulate", "--prefix=live.", "--sensors=1000",
				"--rate=5000", "--count=300000")
			time.Sleep(19 * time.Second) // just before the second checkpoint, the worst moment
			w.Restart()
			began := time.Now()
			awaitResults(t, w, 1)
			recovery := time.Since(began)
			time.Sleep(2 * time.Second)
			fmt.Printf("after %d readings, at 5,000/s: %.0f are replayed; first new result after %v\n",
				history, w.Metric("fleetfilter_replayed_total"), recovery.Round(10*time.Millisecond))
		})
	}
}

func TestSoak(t *testing.T) {
	const rate, samples = 5000, 20
	if *soak < time.Minute {
		t.Fatal("-soak must be a minute or more, or the worker is still warming up when its memory is judged")
	}
	count := int(soak.Seconds()) * rate
	p := newPipeline(t, "auto", "RETENTION=3m")
	w := p.Worker().AwaitReady()
	load := Start(t, p.Env, Processor(t), "simulate", "--sensors=10000",
		fmt.Sprint("--rate=", rate), fmt.Sprint("--count=", count))
	began := time.Now()
	ticks := time.Tick(*soak / samples)
	var memory []float64
	fmt.Println("time\tMB\tgoroutines\tparts\trows")
	for range samples {
		<-ticks
		held := megabytes(w.Process, "VmRSS")
		Must(t, Unless(held > 0, "the worker's memory cannot be read, so it has probably ended"))
		memory = append(memory, held)
		parts := p.Run("sql", "SELECT count(), sum(rows) FROM system.parts WHERE active AND table = 'readings'")
		fmt.Printf("%v\t%.0f\t%.0f\t%s", time.Since(began).Round(time.Second), held, w.Metric("go_goroutines"), parts)
	}
	checkMemoryIsLevel(t, memory)
	Eventually(t, *soak, func() error { return Unless(!load.Running(), "the load has not ended") })
	p.AwaitRows(count)
	p.Drain()
	Must(t, Unless(p.Rows() == count, "%d rows, want %d", p.Rows(), count))
	p.Run("status")
}

// checkMemoryIsLevel compares the last quarter of the samples with the second. The first quarter is the warm-up.
// It takes medians, because a single sample depends on when the garbage collector last ran.
func checkMemoryIsLevel(t *testing.T, memory []float64) {
	t.Helper()
	// Single samples of a healthy worker lie up to a fifth from their middle, and medians lie closer.
	const allowedGrowth = 1.3
	quarter := len(memory) / 4
	early := median(memory[quarter : 2*quarter])
	late := median(memory[len(memory)-quarter:])
	fmt.Printf("the worker held %.0f MB after the warm-up, and %.0f MB at the end\n", early, late)
	if late > allowedGrowth*early {
		t.Errorf("the worker's memory grew from %.0f MB to %.0f MB, and %.0f MB are allowed",
			early, late, allowedGrowth*early)
	}
}

func TestDashboard(t *testing.T) {
	const series, n = 100_000, 600_000
	p := newPipeline(t, "readings")
	// 20 million rows over a month: one series has a reading every 10 s, and the others share the rest.
	for _, rows := range []string{
		"'sim.00000', now() - number * 10 FROM numbers(267840)",
		"'sim.' || leftPad(toString(number % 99999 + 1), 5, '0'), " +
			"now() - intDiv(number, 99999) * 13000 FROM numbers(19732160)",
	} {
		p.Run("sql", "INSERT INTO readings (pipeline, received, value, estimate, variance, gain, sensor, ts) "+
			"SELECT 'sensors', now() - 86400, randNormal(20, 1), randNormal(20, 0.3), 0.1, 0.1, "+rows)
	}
	backlog(p, "sensors.raw.", series, series, 1)
	w := p.Worker()
	awaitResults(t, w, series)
	now := time.Now().Unix()
	month := fmt.Sprintf("/api/history?sensor=sim.00000&from=%d&to=%d", now-31*86400, now)
	for _, path := range []string{"/api/status", "/api/fleet", "/api/fleet?search=123&sort=error", month} {
		var times []float64
		for range 5 {
			began := time.Now()
			code, body := w.Get(path)
			Must(t, Unless(code == 200, "%s", body))
			times = append(times, float64(time.Since(began).Milliseconds()))
		}
		fmt.Printf("%s: %.0f ms\n", path, times)
	}
	w.Stop()
	Eventually(t, 5*Patience, func() error {
		return Unless(p.Run("sql", "SELECT count() FROM system.merges") == "0\n", "merging")
	})

	rates := map[bool][]float64{}
	for round := range 2 * *pairs {
		open := round%4 == 1 || round%4 == 2
		backlog(p, "sensors.raw.", series, n, 1)
		w.Start()
		awaitResults(t, w, 1)
		ctx, cancel := context.WithCancel(t.Context())
		// A fleet page and a series page, at their fastest pace.
		for path, pause := range map[string]int{
			"/api/status": 2, "/api/fleet": 2, "/api/series?sensor=sim.00000": 1, month: 10,
		} {
			go func() {
				for more := open; more; more = health.Sleep(ctx, time.Duration(pause)*time.Second) {
					w.Get(path)
				}
			}()
		}
		began := time.Now()
		awaitResults(t, w, n)
		rates[open] = append(rates[open], n/time.Since(began).Seconds())
		cancel()
		w.Stop()
	}
	fmt.Printf("readings/s with the dashboard closed %.0f, open %.0f: it costs %.1f%%\n",
		rates[false], rates[true], 100*(1-median(rates[true])/median(rates[false])))
}

func TestFilterCommand(t *testing.T) {
	rules := File(t, "rules.yaml", WalkRules)
	for _, n := range []int{1_000_000, 10_000_000} {
		path := File(t, "walk.csv", "")
		f, err := os.Create(path)
		Must(t, err)
		out, next := bufio.NewWriter(f), walks(1)
		fmt.Fprintln(out, "ts,value")
		for range n {
			s := next()
			fmt.Fprintf(out, "%d,%.3f\n", s.TS/1e9, s.Value)
		}
		Must(t, out.Flush())
		Must(t, f.Close())
		elapsed, peak := measure(t, "filter", "--rules", rules, path)
		fmt.Printf("filter, %d rows: %.2f million a second, peak %.0f MB\n", n, float64(n)/1e6/elapsed.Seconds(), peak)
		if n == 1_000_000 {
			elapsed, peak = measure(t, "fit", path)
			fmt.Printf("fit, %d rows: %.1f s, peak %.0f MB\n", n, elapsed.Seconds(), peak)
		}
	}
}

// measure runs a command through a shell, or the peak would include this process's own memory at the fork.
func measure(t *testing.T, args ...string) (elapsed time.Duration, peakMB float64) {
	const script = `"$@" >/dev/null &
		while grep VmHWM /proc/$!/status; do sleep 0.02; done 2>/dev/null | tail -1; wait $!`
	cmd := exec.Command("sh", append([]string{"-c", script, "sh", Processor(t)}, args...)...)
	began := time.Now()
	line, err := cmd.Output()
	Must(t, err)
	_, err = fmt.Sscanf(string(line), "VmHWM: %g", &peakMB)
	Must(t, err)
	return time.Since(began), peakMB * 1024 / 1e6
}
