//go:build bench

package bench

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"fleetfilter/internal/consumer"
	"fleetfilter/internal/decode"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// matureSeries stands for a million `auto` series that have seen surprises and a daily cycle. To filter so many for
// days would take too long, so a hundred are filtered, and their stored entries are copied under the others' names.
type matureSeries struct {
	tag    byte
	bodies [][]byte // of the entries, after their keys
}

const (
	fleetSize  = 1_000_000
	partitions = 8
)

func ageSeries(t *testing.T, settings fleet.Settings) (m matureSeries) {
	const count, interval, days = 100, 600, 3
	f := fleet.New(settings)
	dice := rand.New(rand.NewPCG(1, 0))
	firstOfTheWalks, now := Walks(1, 1)().TS/1e9, time.Now().Unix()
	for ago := int64(days * 86400); ago > 0; ago -= interval {
		for i := range count {
			value := 20 + 3*math.Sin(2*math.Pi*float64(ago)/86400) + dice.NormFloat64()
			if dice.IntN(100) == 0 {
				value += 30
			}
			payload := fmt.Appendf(nil, `{"ts":%d,"value":%.3f}`, firstOfTheWalks-ago, value)
			m := &decode.Message{Sensor: fmt.Sprint(i), IsRaw: true, Payload: payload, Seq: 1, Received: (now - ago) * 1e9}
			f.Process(m, func(*record.Record) {})
		}
	}
	snapshot := f.Snapshot(true, 1<<20)
	// An entry is a tag, its length, the length of its key, the key and the rest.
	for chunk := snapshot.Next(); len(chunk) > 0; {
		end := 5 + binary.LittleEndian.Uint32(chunk[1:])
		if isSeries := chunk[0] < 200; isSeries {
			m.tag = chunk[0]
			m.bodies = append(m.bodies, chunk[9+binary.LittleEndian.Uint32(chunk[5:]):end])
		}
		chunk = chunk[end:]
	}
	Equal(t, "series that were aged", len(m.bodies), count)
	return m
}

// chunks gives those of a partition. With isOutdated, they hold only half of its series.
func (m matureSeries) chunks(partition int, isOutdated bool, take func(chunk []byte, series int)) {
	var chunk []byte
	series := 0
	for i := range fleetSize {
		sensor := fmt.Sprintf("sim.%06d", i)
		if record.PartitionOf("sensors.raw."+sensor, partitions) != partition || isOutdated && i >= fleetSize/2 {
			continue
		}
		key, body := record.AppendKey(nil, sensor, ""), m.bodies[i%len(m.bodies)]
		chunk = binary.LittleEndian.AppendUint32(append(chunk, m.tag), uint32(4+len(key)+len(body)))
		chunk = binary.LittleEndian.AppendUint32(chunk, uint32(len(key)))
		chunk = append(append(chunk, key...), body...)
		series++
		if len(chunk) > 500<<10 {
			take(chunk, series)
			chunk, series = nil, 0
		}
	}
	take(chunk, series)
}

// store makes the series a partition's checkpoint. A third of its entries are replaced, as in the average one.
func (m matureSeries) store(p *Pipeline, partition int) {
	ctx := p.T.Context()
	head, revision, err := p.Head(ctx, partition)
	Must(p.T, err)
	for _, isOutdated := range []bool{true, false} {
		head.Series = 0
		m.chunks(partition, isOutdated, func(data []byte, series int) {
			chunk, err := p.PutChunk(ctx, partition, head.Epoch, uint64(1000+len(head.Chunks)), uint8(fleet.Newest), data)
			Must(p.T, err)
			head.Chunks = append(head.Chunks, chunk)
			head.Records += series
			head.Series += series
		})
	}
	_, err = p.SwapHead(ctx, partition, &head, revision.Seq)
	Must(p.T, err)
}

func markersOf(p *Pipeline) (markers []state.Marker) {
	for n := range partitions {
		marker, _, err := p.Marker(p.T.Context(), n)
		Must(p.T, err)
		markers = append(markers, marker)
	}
	return markers
}

// awaitPartitions returns when the first partition, and when the last, has moved on under a new owner.
func awaitPartitions(p *Pipeline, before []state.Marker, began time.Time) (first, last time.Duration) {
	waiting := []int{0, 1, 2, 3, 4, 5, 6, 7}
	for len(waiting) > 0 {
		Must(p.T, Unless(time.Since(began) < 2*Patience, "partitions %v give no result", waiting))
		time.Sleep(50 * time.Millisecond)
		waiting = slices.DeleteFunc(waiting, func(n int) bool {
			marker, _, err := p.Marker(p.T.Context(), n)
			return err == nil && marker.Epoch > before[n].Epoch && before[n].Position.Before(marker.Position)
		})
		if first == 0 && len(waiting) < partitions {
			first = time.Since(began)
		}
	}
	return first, time.Since(began)
}

// The fleet sends 5,000 readings a second throughout, and the worker is killed at several moments between checkpoints.
func TestRecoveryOfAMillionMatureSeries(t *testing.T) {
	p := newPipeline(t, "auto")
	w := p.Worker().AwaitReady()
	w.Stop()
	head, _, err := p.Head(t.Context(), 0)
	Must(t, err)
	settings := consumer.FleetSettings(&head.Settings, &rules.Set{})
	mature := ageSeries(t, settings)
	for n := range partitions {
		mature.store(p, n)
	}
	fmt.Printf("a stored series takes %d bytes\n", len(mature.bodies[0]))
	w.Start()
	w.AwaitReady()
	load := Start(t, p.Env, Processor(t), "simulate", fmt.Sprint("--sensors=", fleetSize), "--rate=5000", "--count=1000000")
	for round := range *pairs {
		time.Sleep(time.Duration(13+3*round) * time.Second)
		w.Kill()
		began := time.Now()
		before := markersOf(p)
		w.Start()
		first, last := awaitPartitions(p, before, began)
		fmt.Printf("after a kill, the first partition gives results in %.1f s and the last in %.1f s; peak %.0f MB\n",
			first.Seconds(), last.Seconds(), megabytes(w.Process, "VmHWM"))
	}
	load.Kill()
	if !*verify {
		return
	}
	p.Drain()
	w.Stop()
	e := checker.Gather(p)
	e.Seed = func(partition int, into *fleet.Fleet) {
		into.Configure(settings)
		mature.chunks(partition, false, func(chunk []byte, _ int) { Must(t, into.Load(chunk, fleet.Newest)) })
		Must(t, into.Loaded(fleet.Clock{}))
	}
	Must(t, e.Check())
}
