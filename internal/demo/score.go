package demo

import (
	"math"
	"sync"

	"fleetfilter/internal/record"
	"fleetfilter/internal/simulate"
)

// score compares results with a plant's truth. The zero value is ready.
type score struct {
	mu       sync.Mutex
	results  int
	measured int // the results whose truth is known
	// These are sums of squared errors, in units of each sensor's noise.
	raw, filtered float64
}

func (s *score) add(plant *simulate.Plant, r *record.Result) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.results++
	if raw, filtered, ok := plant.Errors(r); ok {
		s.raw += raw * raw
		s.filtered += filtered * filtered
		s.measured++
	}
}

// read returns the number of results, and the root mean square errors of their values and of their estimates.
func (s *score) read() (results int, rawError, filteredError float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	measured := float64(max(s.measured, 1))
	return s.results, math.Sqrt(s.raw / measured), math.Sqrt(s.filtered / measured)
}
