package consumer

import "sync/atomic"

// Holding counts the series of all of a worker's stages, so that its heap can be told how far it is about to grow.
// A nil Holding counts nothing.
type Holding struct {
	held   atomic.Int64 // by the partitions that run, and by those that are being loaded
	toLoad atomic.Int64
}

// Growth returns by what share the series in memory will grow, once all that are claimed are loaded.
func (h *Holding) Growth() float64 { return float64(h.toLoad.Load()) / float64(max(h.held.Load(), 1)) }

func (h *Holding) expect(series int) {
	if h != nil {
		h.toLoad.Add(int64(series))
	}
}

func (h *Holding) add(series int) {
	if h != nil {
		h.held.Add(int64(series))
	}
}
