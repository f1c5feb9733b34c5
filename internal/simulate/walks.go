// Package simulate makes seeded synthetic fleets whose truth is known.
package simulate

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"time"

	"fleetfilter/internal/record"
)

// Walks is a fleet of noisy random walks that report in turn.
type Walks struct {
	Sensors  int
	Q, R     float64 // variance gained per second, and of a reading
	Seed     uint64
	Prefix   string
	Start    time.Time
	Interval time.Duration // between two readings of one sensor
}

// Sample is a simulated reading and the truth behind it.
type Sample struct {
	Sensor       string
	TS           int64
	Value, Truth float64
}

// Generator returns a function that gives the next sample each time it is called.
func (w Walks) Generator() func() Sample {
	rng := rand.New(rand.NewPCG(w.Seed, 0))
	truth := make([]float64, w.Sensors)
	names := make([]string, w.Sensors)
	for i := range truth {
		truth[i] = 20
		names[i] = fmt.Sprintf("%s%0*d", w.Prefix, len(strconv.Itoa(w.Sensors-1)), i)
	}
	step := math.Sqrt(w.Q * w.Interval.Seconds())
	noise := math.Sqrt(w.R)
	count := 0
	return func() Sample {
		i := count % w.Sensors
		round := count / w.Sensors
		count++
		truth[i] += step * rng.NormFloat64()
		return Sample{
			names[i], w.Start.UnixNano() + int64(round)*int64(w.Interval), truth[i] + noise*rng.NormFloat64(), truth[i],
		}
	}
}

// Payload returns the sample as a device would send it: its time in milliseconds where that is exact.
func (s Sample) Payload() []byte {
	ts := s.TS
	if ts%1e6 == 0 {
		ts /= 1e6
	}
	b := strconv.AppendInt(append(make([]byte, 0, 64), `{"ts":`...), ts, 10)
	return append(record.AppendNumber(append(b, `,"value":`...), s.Value), '}')
}
