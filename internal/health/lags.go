package health

import (
	"maps"
	"time"
)

// SetLag records how far a receiver outside is behind.
func (b *Board) SetLag(receiver string, lag time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.lags == nil {
		b.lags = map[string]float64{}
	}
	b.lags[receiver] = lag.Seconds()
}

// EndLag is for when this worker no longer feeds a receiver.
func (b *Board) EndLag(receiver string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.lags, receiver)
}

// Lags returns the seconds by which each receiver is behind.
func (b *Board) Lags() map[string]float64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return maps.Clone(b.lags)
}
