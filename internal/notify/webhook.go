package notify

import (
	"context"
	"fmt"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/labels"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// The values of WEBHOOK_ORDER.
const (
	OrderStream      = "stream"
	OrderAlertsFirst = "alerts-first"
)

// webhookName is the receiver's name in KV, in problems and in metrics.
const webhookName = "webhook"

// Webhook posts each event to a URL.
type Webhook struct {
	URL    string
	Order  string
	Body   *Body // If it is nil, the event itself is the body.
	Labels *labels.Cache
}

// Follower returns what feeds the webhook.
func (w Webhook) Follower(store state.Store, board *health.Board) *Follower {
	f := &Follower{
		Store: store, Board: board, Name: webhookName, Subjects: []string{store.Broker.Pipeline.All(record.Events)},
		Receiver: w, PutsAlertsFirst: w.Order == OrderAlertsFirst,
	}
	if !f.PutsAlertsFirst {
		f.LagRemedy = "with WEBHOOK_ORDER=" + OrderAlertsFirst + ", alerts overtake built-in events"
	}
	return f
}

// Take implements Receiver.
func (w Webhook) Take(ctx context.Context, messages []broker.Message) (int, error) {
	if len(messages) == 0 {
		return 0, nil
	}
	body := messages[0].Data
	e, err := record.ParseEvent(body)
	if err != nil {
		return 1, nil // No worker has published it, which the sink reports.
	}
	table, err := w.Labels.Table(ctx)
	if err != nil {
		return 0, err
	}
	if all := table.ForEvent(e.Sensor, e.Labels); all != e.Labels {
		e.Labels = all
		body = e.AppendJSON(nil)
	}
	var secrets []string
	if w.Body != nil {
		secrets = w.Body.secrets
		body, err = w.Body.render(&e)
		if err != nil {
			return 1, refusalOf(&e, fmt.Errorf("WEBHOOK_BODY: %w", err))
		}
	}
	err = post(ctx, w.URL, body, secrets)
	switch {
	case isAboutContent(err):
		return 1, refusalOf(&e, err)
	case err != nil:
		return 0, err
	}
	metrics.Deliveries.WithLabelValues(webhookName).Inc()
	return 1, nil
}

func refusalOf(e *record.Event, why error) Refusal {
	return Refusal{fmt.Errorf("the event that %s is %s for %q (seq %d, idx %d) is set aside, because %w",
		e.Kind, e.State(), record.SeriesName(e.Sensor, e.Field), e.Seq, e.Idx, why)}
}
