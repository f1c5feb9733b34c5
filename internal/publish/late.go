package publish

import (
	"context"
	"fmt"
	"time"

	"fleetfilter/client"
	"fleetfilter/internal/record"
	"fleetfilter/internal/series"
)

// lateness counts the readings that are older than what their series had before the replay.
type lateness struct {
	client   *client.Client // nil once the workers have failed to answer
	latestTS map[record.Name]int64
	count    int
	first    string
}

// mostAsked bounds the series whose latest results are asked for, since each takes a request.
const mostAsked = 2000

// note must come before the reading is sent.
func (l *lateness) note(ctx context.Context, r *record.Reading) {
	name := record.Name{Sensor: r.Sensor, Field: r.Field}
	latest, isKnown := l.latestTS[name]
	if !isKnown && l.client != nil && len(l.latestTS) < mostAsked {
		latest, isKnown = l.ask(ctx, name), true
		l.latestTS[name] = latest
	}
	if !isKnown || r.TS >= latest {
		return
	}
	l.count++
	if l.count == 1 {
		l.first = fmt.Sprintf("%q had got to %s", name, record.AppendTime(nil, latest))
	}
}

func (l *lateness) ask(ctx context.Context, name record.Name) int64 {
	if record.HasWildcard(name.String()) {
		return series.Never
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	results, err := l.client.Current(ctx, name.String())
	if err != nil {
		l.client = nil
	}
	for _, r := range results {
		if r.Sensor == name.Sensor {
			return r.Time.UnixNano()
		}
	}
	return series.Never
}

// notice is empty if no reading is known to be late.
func (l *lateness) notice() string {
	if l.count == 0 {
		return ""
	}
	atLeast := ""
	if l.client == nil || len(l.latestTS) == mostAsked {
		atLeast = "at least "
	}
	return fmt.Sprintf("%s%d of them are late, since their series had newer ones (%s). They are stored, but change no "+
		"live estimate; `processor recompute` works them into the view history\n", atLeast, l.count, l.first)
}
