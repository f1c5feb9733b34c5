//go:build bench

package bench

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	. "fleetfilter/test/testbed"
)

func askCurrent(p *Pipeline, request string) []byte {
	reply, err := p.Conn.Request("sensors.query.current", []byte(request), Patience)
	Must(p.T, err)
	Must(p.T, Unless(bytes.HasPrefix(reply.Data, []byte(`{"results":[`)), "%.200s", reply.Data))
	return reply.Data
}

// pageThrough leaves the results unparsed, since the asker would be on another machine. It returns their number.
func pageThrough(ctx context.Context, p *Pipeline) (count int) {
	for after, hasMore := []byte(nil), true; hasMore && ctx.Err() == nil; {
		page := askCurrent(p, fmt.Sprintf(`{"match":">","after":"%s"}`, bytes.TrimSuffix(after, []byte(`"}`))))
		count += bytes.Count(page, []byte("{")) - 1
		_, after, hasMore = bytes.Cut(page[bytes.LastIndexByte(page, ']'):], []byte(`"next":"`))
	}
	return count
}

func timeOneValue(p *Pipeline, sensors int) (milliseconds float64) {
	var times []float64
	for range 1000 {
		began := time.Now()
		reply := askCurrent(p, fmt.Sprintf(`{"match":"sim.%06d"}`, rand.IntN(sensors)))
		times = append(times, time.Since(began).Seconds()*1000)
		Must(p.T, Unless(bytes.Count(reply, []byte(`"sensor"`)) == 1, "%s", reply))
	}
	return median(times)
}

func TestCurrentValues(t *testing.T) {
	const series, n = 1_000_000, 1_000_000
	p := newPipeline(t, "auto")
	backlog(p, "sensors.raw.", series, series, 1)
	w := p.Worker()
	awaitResults(t, w, series)
	began := time.Now()
	Equal(t, "the series", pageThrough(t.Context(), p), series)
	fmt.Printf("all pages, the first time: %.1f s\n", time.Since(began).Seconds())
	load := Start(t, p.Env, Processor(t), "simulate", "--prefix=live.", "--sensors=1000", "--rate=5000")
	time.Sleep(15 * time.Second)
	fmt.Printf("one value, at 5,000 readings a second: %.2f ms in the median\n", timeOneValue(p, series))
	load.Kill()

	rates := map[bool][]float64{}
	for round := range 2 * *pairs {
		isPaging := round%4 == 1 || round%4 == 2
		w.Stop()
		backlog(p, "sensors.raw.", series, n, 1)
		w.Start()
		w.AwaitReady()
		awaitResults(t, w, n/10)
		ctx, cancel := context.WithCancel(t.Context())
		var paging sync.WaitGroup
		paged := 0
		paging.Go(func() {
			for isPaging && ctx.Err() == nil {
				paged += pageThrough(ctx, p)
			}
		})
		began, done := time.Now(), w.Metric("fleetfilter_results_total")
		awaitResults(t, w, n)
		elapsed := time.Since(began).Seconds()
		cancel()
		paging.Wait()
		rates[isPaging] = append(rates[isPaging], (n-done)/elapsed)
		fmt.Printf("%.0f readings/s, and %.0f current values/s\n", (n-done)/elapsed, float64(paged)/elapsed)
	}
	fmt.Printf("paging without a pause costs %.1f%%\n", 100*(1-median(rates[true])/median(rates[false])))
}
