//go:build bench

package bench

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/record"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

var coreShare = flag.Float64("cpus", 0.2, "the share of a core for each server and worker, where that is limited")

// releaseBefore is the last release without shards and fast commits.
const releaseBefore = "c4be3ff"

// cluster is some servers, and a pipeline with a fixed model that has one shard for each, or only one.
type cluster struct {
	*Pipeline
	nodes   []*NATS
	program string
}

func newCluster(t *testing.T, program string, servers, shards int) *cluster {
	config := NATSConfig{Mappings: MappingOver(shards, clusterPartitions)}
	c := &cluster{program: program}
	if servers == 1 {
		c.nodes = []*NATS{StartNATSWith(t, config)}
	} else {
		c.nodes = StartClusterOf(t, servers, config)
	}
	c.Pipeline = Attach(t, URLs(c.nodes), StartClickHouse(t).DSN, "CHECKPOINT_INTERVAL=", "HTTP_PPROF=true",
		fmt.Sprint("SHARDS=", shards), fmt.Sprint("PARTITIONS=", clusterPartitions),
		"RULES_FILE="+File(t, "rules.yaml", WalkRules))
	RunProgram(t, program, c.Env, "", "setup").OK(t)
	return c
}

// clusterPartitions divides evenly among 3 shards and among 6.
const clusterPartitions = 12

// publish sends so many readings of 10,000 sensors. Each server gets an equal share of the sensors, whatever their shard.
func (c *cluster) publish(n int) {
	var sending sync.WaitGroup
	for i, node := range c.nodes {
		publisher, err := Attach(c.T, node.URL(), "off").NewPublisher()
		Must(c.T, err)
		sending.Go(func() {
			var err error
			next := walks(10_000)
			for number := range n {
				if s := next(); number%10_000%len(c.nodes) == i {
					m := &nats.Msg{Subject: c.Pipeline.Pipeline.Named(record.Raw, s.Sensor), Data: s.Payload()}
					err = errors.Join(err, publisher.Publish(m))
				}
			}
			if err := errors.Join(err, publisher.Wait(c.T.Context())); err != nil {
				c.T.Error(err)
			}
		})
	}
	sending.Wait()
}

// startWorkers returns once each has its share of the shards.
func (c *cluster) startWorkers(count int) (workers []*Worker) {
	for range count {
		workers = append(workers, StartWorker(c.T, c.program, c.Env))
	}
	for _, w := range workers {
		w.AwaitReady()
	}
	time.Sleep(5 * time.Second)
	return workers
}

func (c *cluster) checkExact(workers []*Worker) {
	if !*verify {
		return
	}
	c.Drain()
	for _, w := range workers {
		w.Stop()
	}
	e := checker.Gather(c.Pipeline)
	Must(c.T, errors.Join(e.Check(), e.Textbook(0.01, 1)))
}

// busiestServer returns the CPU time per reading of the server that uses most, from publishing to the stored result.
func busiestServer(t *testing.T, program string, servers, shards int) float64 {
	n := *readings / 2
	c := newCluster(t, program, servers, shards)
	workers := c.startWorkers(shards)
	var used []float64
	for _, node := range c.nodes {
		used = append(used, -cpu(node.Process).Seconds())
	}
	c.publish(n)
	awaitStored(c.Pipeline, n, workers...)
	for i, node := range c.nodes {
		used[i] = (used[i] + cpu(node.Process).Seconds()) * 1e6 / float64(n)
	}
	fmt.Printf("%-52s the servers' CPU per reading: %.1f µs\n", t.Name(), used)
	c.checkExact(workers)
	return slices.Max(used)
}

func TestShardsSpreadTheServersWork(t *testing.T) {
	for _, size := range []int{3, 6} {
		var ratios []float64
		for range *pairs {
			var before, now float64
			t.Run(fmt.Sprint(size, "-servers-before"), func(t *testing.T) {
				before = busiestServer(t, ProcessorAt(t, releaseBefore), size, 1)
			})
			t.Run(fmt.Sprint(size, "-shards"), func(t *testing.T) { now = busiestServer(t, Processor(t), size, size) })
			ratios = append(ratios, now/before)
		}
		fmt.Printf("with %d of each, the busiest server does %.2f of the work, the median of %.2f\n",
			size, median(ratios), ratios)
	}
}

// limitCPU holds a process to a share of a core through a control group, as `docker run --cpus` does. It needs root.
func limitCPU(t *testing.T, p *Process, share float64) (release func()) {
	const period = 100_000 // in microseconds
	root, file, limit := "/sys/fs/cgroup/cpu", "cpu.cfs_quota_us", fmt.Sprint(int(share*period))
	if _, err := os.Stat(root); err != nil {
		root, file, limit = "/sys/fs/cgroup", "cpu.max", fmt.Sprint(limit, " ", period) // This is version 2.
	}
	group := filepath.Join(root, fmt.Sprint("fleetfilter-bench-", p.PID()))
	Must(t, os.Mkdir(group, 0o755))
	release = sync.OnceFunc(func() {
		// This fails only if the process has ended, which leaves the group empty too.
		_ = os.WriteFile(filepath.Join(root, "cgroup.procs"), fmt.Append(nil, p.PID()), 0)
		Eventually(t, Patience, func() error { return os.Remove(group) })
	})
	t.Cleanup(release)
	Must(t, os.WriteFile(filepath.Join(group, file), []byte(limit), 0))
	Must(t, os.WriteFile(filepath.Join(group, "cgroup.procs"), fmt.Append(nil, p.PID()), 0))
	return release
}

// limitedRate returns the readings a second, from publishing to the table, of so many servers, shards and workers.
func limitedRate(t *testing.T, size int) float64 {
	n := *readings / 5
	c := newCluster(t, Processor(t), size, size)
	workers := c.startWorkers(size)
	var releases []func()
	for i := range size {
		releases = append(releases, limitCPU(t, c.nodes[i].Process, *coreShare), limitCPU(t, workers[i].Process, *coreShare))
	}
	began := time.Now()
	c.publish(n)
	c.AwaitRows(n)
	rate := float64(n) / time.Since(began).Seconds()
	fmt.Printf("%-52s %.0f readings/s\n", t.Name(), rate)
	for _, release := range releases {
		release()
	}
	c.checkExact(workers)
	return rate
}

func TestThroughputGrowsWithTheMachines(t *testing.T) {
	var ratios []float64
	for range *pairs {
		var one, three float64
		t.Run("one-of-each", func(t *testing.T) { one = limitedRate(t, 1) })
		t.Run("three-of-each", func(t *testing.T) { three = limitedRate(t, 3) })
		ratios = append(ratios, three/one)
	}
	fmt.Printf("three of each do %.2f times the readings, the median of %.2f\n", median(ratios), ratios)
}
