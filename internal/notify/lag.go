package notify

import (
	"context"
	"fmt"
	"time"

	"fleetfilter/internal/health"
	"fleetfilter/internal/metrics"
)

// tolerableLag is how long a message may wait before that is a problem.
const tolerableLag = 30 * time.Second

// showLag runs beside the delivery, which may wait for its receiver for long.
func (f *Follower) showLag(ctx context.Context) {
	activity := f.activity() + " in time"
	defer f.Board.Report(activity, health.Problem, "")
	defer f.Board.EndLag(f.Name)
	defer metrics.DeliveryLag.DeleteLabelValues(f.Name)
	for {
		lag := f.lag()
		f.Board.SetLag(f.Name, lag)
		metrics.DeliveryLag.WithLabelValues(f.Name).Set(lag.Seconds())
		f.Board.Report(activity, health.Problem, f.describeLag(lag))
		if !health.Sleep(ctx, time.Second) {
			return
		}
	}
}

// lag returns for how long the oldest message has waited.
func (f *Follower) lag() (lag time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for c := range f.courses {
		if since := c.waitingSince.Load(); since != 0 {
			lag = max(lag, time.Since(time.Unix(0, since)))
		}
	}
	if buffer, ok := f.Receiver.(Buffer); ok {
		_, waited := buffer.Oldest()
		lag = max(lag, waited)
	}
	return lag
}

func (f *Follower) describeLag(lag time.Duration) string {
	if lag <= tolerableLag {
		return ""
	}
	problem := fmt.Sprintf("it is %v behind", lag.Round(time.Second))
	if f.LagRemedy != "" {
		problem += "; " + f.LagRemedy
	}
	return problem
}
