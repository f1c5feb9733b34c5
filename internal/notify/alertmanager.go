package notify

import (
	"context"
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
)

const (
	// Alertmanager keeps alerts only in memory, so those that are firing are sent again and again.
	refreshPeriod = 30 * time.Second
	// lifetime is how long an alert lasts there with no refresh. An outage of the workers must not resolve it.
	lifetime = time.Hour
)

// Alertmanager keeps the servers of a Prometheus Alertmanager up to date.
type Alertmanager struct {
	URLs     []string
	Pipeline record.Pipeline
	// Active returns what is firing now. The stream cannot tell, since an event may fire for longer than it is kept.
	Active func(context.Context) ([]fleet.Active, error)

	refreshed time.Time
	pause     time.Duration // It is short at first, since the partitions may not all be held yet.
}

// alert is the PostableAlert of Alertmanager's API, version 2.
type alert struct {
	Labels      map[string]string `json:"labels"`
	Annotations map[string]string `json:"annotations"`
	StartsAt    time.Time         `json:"startsAt"`
	EndsAt      time.Time         `json:"endsAt"`
}

func (a *Alertmanager) alertOf(e fleet.Active, since time.Time) alert {
	series := record.SeriesName(e.Sensor, e.Field)
	labels := map[string]string{"alertname": e.Kind, "pipeline": string(a.Pipeline), "sensor": e.Sensor, "series": series}
	if e.Field != "" {
		labels["field"] = e.Field
	}
	return alert{
		Labels: labels, Annotations: map[string]string{"summary": series + ": " + e.Detail},
		StartsAt: since, EndsAt: time.Now().Add(lifetime),
	}
}

// Take implements Receiver.
func (a *Alertmanager) Take(ctx context.Context, messages []broker.Message) (int, error) {
	if err := a.send(ctx, a.alertsIn(messages)); err != nil {
		return 0, err
	}
	metrics.Deliveries.WithLabelValues(AlertmanagerName).Add(float64(len(messages)))
	if time.Since(a.refreshed) < a.pause {
		return len(messages), nil
	}
	return len(messages), a.refresh(ctx)
}

// alertsIn keeps only the last event of each alert, since Alertmanager does not promise an order within one request.
func (a *Alertmanager) alertsIn(messages []broker.Message) (alerts []alert) {
	isTaken := map[string]bool{}
	for _, m := range slices.Backward(messages) {
		e, err := record.ParseEvent(m.Data)
		if err != nil || isTaken[m.Subject] {
			continue
		}
		isTaken[m.Subject] = true
		// The broker's clock may be ahead of Alertmanager's, and an end in its future would not resolve the alert yet.
		at := time.Unix(0, min(e.Received, time.Now().UnixNano()))
		name := fleet.Name{Sensor: e.Sensor, Field: e.Field}
		next := a.alertOf(fleet.Active{Name: name, Kind: e.Kind, Detail: e.Detail}, at)
		if !e.IsFiring {
			next.EndsAt = at
		}
		alerts = append(alerts, next)
	}
	return alerts
}

func (a *Alertmanager) refresh(ctx context.Context) error {
	active, err := a.Active(ctx)
	if err != nil {
		return err
	}
	for some := range slices.Chunk(active, mostAtOnce) {
		var alerts []alert
		for _, e := range some {
			alerts = append(alerts, a.alertOf(e, time.Now())) // Alertmanager keeps the earlier start, if it has one.
		}
		if err := a.send(ctx, alerts); err != nil {
			return err
		}
	}
	a.refreshed = time.Now()
	a.pause = min(2*a.pause+time.Second, refreshPeriod)
	return nil
}

// send gives the alerts to every server. One that takes them is enough, since each of a cluster can notify.
func (a *Alertmanager) send(ctx context.Context, alerts []alert) error {
	if len(alerts) == 0 {
		return nil
	}
	body, err := json.Marshal(alerts)
	if err != nil {
		return err
	}
	var failures []error
	for _, server := range a.URLs {
		address, _ := url.JoinPath(server, "api/v2/alerts") // The settings have been checked.
		if err := post(ctx, address, body); err != nil {
			failures = append(failures, err)
		}
	}
	if len(failures) < len(a.URLs) {
		return nil
	}
	return errors.Join(failures...)
}
