package testbed

import (
	"slices"
	"time"
)

// AwaitShares waits until the workers hold all partitions and the sink evenly, and returns how long that took.
func (p *Pipeline) AwaitShares(workers ...*Worker) time.Duration {
	p.T.Helper()
	began := time.Now()
	Eventually(p.T, Patience, func() error {
		roster, err := p.Roster(p.T.Context())
		shares := make([]int, len(workers))
		total := 0
		for unit, id := range roster.Leases {
			marker, _, _ := p.Marker(p.T.Context(), max(unit, 0))
			holder := slices.IndexFunc(workers, func(w *Worker) bool { return w.Is(id) })
			if holder >= 0 && (unit < 0 || marker.Owner == id) {
				shares[holder]++
				total++
			}
		}
		shape, _ := p.Shape(p.T.Context())
		isEven := slices.Max(shares)-slices.Min(shares) <= 1
		return Unless(total == shape.Partitions+1 && isEven, "shares %v (%v)", shares, err)
	})
	return time.Since(began)
}
