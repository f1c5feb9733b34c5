package publish

import (
	"errors"
	"fmt"
	"math"
	"time"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/simulate"
)

// Pace checks the flags, and gives the walks their times.
func Pace(w *simulate.Walks, rate float64, count int, start string) error {
	switch {
	case w.Sensors < 1 || w.Sensors > 50_000_000:
		return errors.New("--sensors must be from 1 to 50000000")
	case !(min(rate, w.Q, w.R) >= 0) || math.IsInf(rate+w.Q+w.R, 0) || count < 0:
		return errors.New("--rate, --count, --q and --r must be finite, and 0 or more")
	case rate == 0 && count == 0:
		return errors.New("--rate 0 needs a --count")
	}
	w.Interval = time.Second
	w.Start = time.Now().Truncate(time.Millisecond)
	if rate > 0 {
		w.Interval = max(1, time.Duration(min(float64(w.Sensors)/rate, 1e8)*1e9))
	} else {
		w.Start = w.Start.Add(-time.Duration(count/w.Sensors) * w.Interval)
	}
	if start == "" {
		return nil
	}
	ns, err := new(datetime.Parser).Instant([]byte(start), time.UTC, 0)
	w.Start = time.Unix(0, ns)
	if err != nil {
		return fmt.Errorf("--start: %w", err)
	}
	return nil
}
