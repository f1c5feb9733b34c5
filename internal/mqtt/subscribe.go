package mqtt

import (
	"fmt"
	"log/slog"
	"strings"
	"time"

	"fleetfilter/internal/health"
)

// refusedFilterPause is the time between two tries of a filter that the broker has refused.
const refusedFilterPause = 10 * time.Second

// subscribe gives the session its filters, and sends the outcome of the first try. It goes on after a refusal, so that
// one filter does not cut off the devices of the others, and it tries again, since a quota or a right may change.
func (in *Intake) subscribe(s *session, unwanted []string, outcome chan<- error) {
	for _, filter := range unwanted {
		if err := s.unsubscribe(s.ctx, filter); err != nil {
			outcome <- err
			return
		}
	}
	in.Board.Report(subscribing, health.Risk, "")
	refused, problem, err := in.subscribeTo(s, in.Filters)
	if problem != "" {
		slog.Error(problem)
	}
	in.Board.Report(subscribing, health.Blocked, problem)
	outcome <- err
	for err == nil && len(refused) > 0 && health.Sleep(s.ctx, refusedFilterPause) {
		refused, problem, err = in.subscribeTo(s, refused)
		in.Board.Report(subscribing, health.Blocked, problem)
	}
}

// subscribeTo returns the filters that the broker has refused, and why.
func (in *Intake) subscribeTo(s *session, filters []string) (refused []string, problem string, err error) {
	var refusals []string
	for _, filter := range filters {
		qos, err := s.subscribe(s.ctx, filter)
		switch {
		case isRefusal(err):
			refused = append(refused, filter)
			refusals = append(refusals, fmt.Sprintf("the broker refuses %q: %v", filter, err))
		case err != nil:
			return nil, "", err
		case qos == 0:
			in.Board.Report(subscribing, health.Risk, fmt.Sprintf("the MQTT broker grants only QoS 0 for %q, "+
				"so a message that is on its way when a worker stops or a connection breaks is lost", filter))
		}
	}
	return refused, strings.Join(refusals, "; "), nil
}
