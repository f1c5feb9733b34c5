//go:build bench

package bench

import (
	"flag"
	"fmt"
	"os/exec"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	. "fleetfilter/test/testbed"
)

var historyDays = flag.Int("days", 140, "of readings in the larger table")

// addDays stores a reading a minute of 1,000 series, for some days before the first of June.
func addDays(p *Pipeline, newest, oldest int) {
	for day := newest; day < oldest; day += 7 {
		p.Run("sql", fmt.Sprintf(`INSERT INTO readings (pipeline, sensor, field, ts, value, estimate, variance, seq, received)
			SELECT 'sensors', concat('site', toString(intDiv(series, 20)), '.s', toString(series %% 20)),
				'temp', at, value, value, 1, number + 1, at
			FROM (SELECT number, intDiv(number, 10080) AS series, toDateTime(1780272000 - 86400 * %d + number %% 10080 * 60) AS at,
				round(sin(number / 200) + cityHash64(number) %% 100 / 100, 2) AS value FROM numbers(10080000))`, day+7))
	}
}

func timeGrid(t *testing.T, p *Pipeline) {
	const query = `SELECT count(), sum(mean) FROM grid(match = 'site7.*.temp',
		start = '2026-05-30 00:00:00', stop = '2026-05-31 00:00:00', step = 60)`
	var times []time.Duration
	var read atomic.Uint64
	for range 9 {
		read.Store(0)
		ctx := clickhouse.Context(t.Context(), clickhouse.WithProgress(func(p *clickhouse.Progress) { read.Add(p.Rows) }))
		var rows uint64
		var sum *float64
		began := time.Now()
		Must(t, p.DB.QueryRow(ctx, query).Scan(&rows, &sum))
		times = append(times, time.Since(began).Round(time.Millisecond))
		Equal(t, "the rows of the grid", rows, 20*1440)
	}
	slices.Sort(times)
	t.Logf("%d rows: a day's grid of 20 series takes %v (%v to %v), and reads %d rows",
		p.Rows(), times[4], times[0], times[8], read.Load())
}

func TestHistory(t *testing.T) {
	p := New(t)
	p.Run("setup")
	addDays(p, 0, 14)
	p.Run("sql", "OPTIMIZE TABLE readings FINAL")
	timeGrid(t, p)

	command := exec.CommandContext(t.Context(), Processor(t), "recompute", "--rules", File(t, "rules.yaml", ""), ">")
	command.Env = p.Env
	began := time.Now()
	out, err := command.CombinedOutput()
	Must(t, err)
	t.Logf("%s%.0f readings a second, in %d MB", out, float64(p.Rows())/time.Since(began).Seconds(),
		command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss>>10)
	timeGrid(t, p)

	addDays(p, 14, *historyDays)
	p.Run("sql", "SYSTEM STOP MERGES readings") // Merging so many rows would take longer than a command may.
	timeGrid(t, p)
}
