package mqtt

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"fleetfilter/internal/health"
	. "fleetfilter/test/testbed"
)

func TestThePauseGrowsUntilAConnectionLasts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const tries, theOneThatLasts = 12, 10
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		var pauses []time.Duration // before each try
		ended := time.Now()
		use := func() error {
			pauses = append(pauses, time.Since(ended))
			switch len(pauses) - 1 {
			case theOneThatLasts:
				time.Sleep(time.Minute)
			case tries - 1:
				cancel()
			}
			ended = time.Now()
			return errors.New("it is lost")
		}
		reports := 0
		keepConnected(ctx, &health.Board{}, "testing", use, func(error) { reports++ })

		Equal(t, "reports, of which the end needs none", reports, tries-1)
		Must(t, Unless(pauses[theOneThatLasts] > time.Second, "the pauses have not grown: %v", pauses))
		Must(t, Unless(pauses[theOneThatLasts+1] <= 25*time.Millisecond, "they have not started over: %v", pauses))
	})
}
