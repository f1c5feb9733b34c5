package process

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"fleetfilter/internal/consumer"
	"fleetfilter/internal/health"
)

// paceCollector keeps garbage to a small share of a large heap, until ctx ends.
// Go's default lets it grow as large as the series themselves, which doubles what a worker needs.
//
// While series are loaded, the heap is bound to grow. Garbage may take half of that room meanwhile,
// which spares most cycles.
func paceCollector(ctx context.Context, holding *consumer.Holding) {
	const (
		leastGarbage = 40 << 20 // Below this, collecting more often would cost time and save little.
		leastPercent = 6
		mostPercent  = 200
	)
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	percent := 0
	for health.Sleep(ctx, 200*time.Millisecond) {
		metrics.Read(live)
		usual := int(100 * leastGarbage / (live[0].Value.Uint64() + 1))
		want := min(max(usual, int(50*holding.Growth()), leastPercent), mostPercent)
		if want != percent {
			debug.SetGCPercent(want)
			percent = want
		}
	}
}
