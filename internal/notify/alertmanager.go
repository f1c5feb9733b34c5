package notify

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/labels"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
	"fleetfilter/internal/watch"
)

const (
	// Alertmanager keeps alerts only in memory, so those that are firing are sent again and again.
	refreshPeriod = 30 * time.Second
	// lifetime is how long an alert lasts there with no refresh. An outage of the workers must not resolve it.
	lifetime = time.Hour
	// resolvedRepeats is for how long Alertmanager expects to be told again that an alert is resolved.
	resolvedRepeats = 5 * time.Minute
)

// alertmanagerName names the first server in KV, in problems and in metrics. The others have a number after it.
const alertmanagerName = "alertmanager"

// ActiveEvents returns what is firing now. The stream cannot tell, since an event may fire for longer than it is kept.
type ActiveEvents func(context.Context) ([]listing.Active, error)

// AlertmanagerFollowers returns what feeds the servers of a cluster. Each is fed by itself, so
// one that hangs holds up no other, and gets what it has missed when it is back.
func AlertmanagerFollowers(urls []string, store state.Store, board *health.Board, active ActiveEvents,
	cache *labels.Cache) []*Follower {
	var all []*Follower
	for i, address := range urls {
		name := alertmanagerName
		if i > 0 {
			name += "-" + strconv.Itoa(i+1)
		}
		all = append(all, &Follower{
			Store: store, Board: board, Name: name, Subjects: []string{store.Broker.Pipeline.All(record.Events)},
			PutsAlertsFirst: true, StartsLike: alertmanagerName, StartsAtEnd: true,
			Receiver: &alertmanager{
				name: name, url: address, pipeline: store.Broker.Pipeline, active: active, resolved: map[string]resolution{},
				fired: fired{store: store, blob: state.FiredBlob(name), cache: cache},
			},
		})
	}
	return all
}

// alertmanager keeps one server of a Prometheus Alertmanager up to date.
type alertmanager struct {
	name, url string
	pipeline  record.Pipeline
	active    ActiveEvents
	fired     fired

	resolved  map[string]resolution // by keyOf, with all its labels
	refreshed time.Time
	pause     time.Duration // It is short at first, since the partitions may not all be held yet.
	refusal   error         // It is the answer to a part of the last refresh, or nil if that was taken whole.
}

// resolution is an alert that has lately been resolved.
type resolution struct {
	alert
	sent time.Time
}

// alert is the PostableAlert of Alertmanager's API, version 2.
type alert struct {
	Labels      map[string]string `json:"labels"`
	Annotations map[string]string `json:"annotations"`
	StartsAt    time.Time         `json:"startsAt"`
	EndsAt      time.Time         `json:"endsAt"`
}

// notInLabelName matches what servers before version 0.27 refuse in the name of a label.
var notInLabelName = regexp.MustCompile(`[^a-zA-Z0-9_]|^\d`)

// alertOf takes an event with all its labels.
func (a *alertmanager) alertOf(e listing.Active, since time.Time) alert {
	series := record.SeriesName(e.Sensor, e.Field)
	given := e.Labels.Map()
	byName := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		plain := notInLabelName.ReplaceAllString(name, "_")
		if _, isTaken := given[plain]; plain == name || !isTaken {
			byName[plain] = given[name]
		}
	}
	maps.Copy(byName, map[string]string{
		"alertname": e.Kind, "pipeline": string(a.pipeline), "sensor": e.Sensor, "series": series,
	})
	if e.Field != "" {
		byName["field"] = e.Field
	}
	return alert{
		Labels: byName, Annotations: map[string]string{"summary": series + ": " + e.Detail},
		StartsAt: since, EndsAt: time.Now().Add(lifetime),
	}
}

// Take implements Receiver.
func (a *alertmanager) Take(ctx context.Context, messages []broker.Message) (int, error) {
	err := a.sendEvents(ctx, messages)
	if isAboutContent(err) {
		// Alertmanager keeps the valid alerts of a request, and names the others.
		last := messages[len(messages)-1].Seq
		err = fmt.Errorf("events up to sequence %d of the output stream are set aside, because %w", last, err)
		return len(messages), Refusal{err}
	}
	if err == nil && time.Since(a.refreshed) >= a.pause {
		err = a.refresh(ctx)
	}
	if err != nil {
		return 0, err
	}
	metrics.Deliveries.WithLabelValues(a.name).Add(float64(len(messages)))
	return len(messages), nil
}

func (a *alertmanager) sendEvents(ctx context.Context, messages []broker.Message) error {
	if len(messages) == 0 {
		return nil
	}
	if err := a.fired.prepare(ctx); err != nil {
		return err
	}
	alerts, ended := a.alertsIn(messages)
	a.fired.save(ctx)
	err := a.send(ctx, alerts)
	if err == nil || isAboutContent(err) {
		for _, key := range ended {
			a.fired.forget(key)
		}
		a.fired.save(ctx)
	}
	return err
}

// alertsIn keeps only the last event of each alert, since Alertmanager does not promise an order within one request.
// It also returns the keys of those that have ended.
func (a *alertmanager) alertsIn(messages []broker.Message) (alerts []alert, ended []string) {
	isTaken := map[string]bool{}
	for _, m := range slices.Backward(messages) {
		e, err := record.ParseEvent(m.Data)
		name := record.Name{Sensor: e.Sensor, Field: e.Field}
		active := listing.Active{Name: name, Kind: e.Kind, Detail: e.Detail, Labels: e.Labels}
		key := keyOf(active) // With other labels, it is another alert to Alertmanager.
		if err != nil || isTaken[key] {
			continue
		}
		isTaken[key] = true
		// The broker's clock may be ahead of Alertmanager's, and an end in its future would not resolve the alert yet.
		at := time.Unix(0, min(e.Received, time.Now().UnixNano()))
		active.Labels = a.fired.labelsOf(active, e.IsFiring)
		next := a.alertOf(active, at)
		delete(a.resolved, keyOf(active))
		if !e.IsFiring {
			next.EndsAt = at
			a.remember(keyOf(active), e.Kind, next)
			ended = append(ended, key)
		}
		alerts = append(alerts, next)
	}
	return alerts, ended
}

// remember keeps a resolved alert for the next refreshes. Built-in events get only half of the room.
func (a *alertmanager) remember(identity, kind string, resolved alert) {
	room := listing.MaxActive
	if watch.IsBuiltIn(kind) {
		room /= 2
	}
	if len(a.resolved) < room {
		a.resolved[identity] = resolution{resolved, time.Now()}
	}
}

// refresh sends the resolved alerts first, since one of them may already be firing again.
func (a *alertmanager) refresh(ctx context.Context) error {
	active, err := a.active(ctx)
	if err == nil {
		err = a.fired.prepare(ctx)
	}
	if err != nil {
		return err
	}
	maps.DeleteFunc(a.resolved, func(_ string, r resolution) bool { return time.Since(r.sent) > resolvedRepeats })
	var resolved, firing []alert
	for _, r := range a.resolved {
		resolved = append(resolved, r.alert)
	}
	for _, e := range active {
		e.Labels = a.fired.labelsOf(e, true)
		firing = append(firing, a.alertOf(e, time.Now())) // Alertmanager keeps the earlier start, if it has one.
	}
	a.fired.forgetExpired()
	a.fired.save(ctx)
	var refusal error
	for _, alerts := range [][]alert{resolved, firing} {
		for some := range slices.Chunk(alerts, mostAtOnce) {
			err := a.send(ctx, some)
			if err != nil && !isAboutContent(err) {
				return err
			}
			// An alert that is refused must not keep the others from being refreshed.
			refusal = cmp.Or(refusal, err)
		}
	}
	a.refusal = refusal
	a.refreshed = time.Now()
	a.pause = min(2*a.pause+time.Second, refreshPeriod)
	return nil
}

// problem implements troubled.
func (a *alertmanager) problem() string {
	if a.refusal == nil {
		return ""
	}
	return "it refuses alerts that are sent again: " + a.refusal.Error()
}

// send halves a request that is too large for a proxy.
func (a *alertmanager) send(ctx context.Context, alerts []alert) error {
	if len(alerts) == 0 {
		return nil
	}
	body, err := json.Marshal(alerts)
	if err != nil {
		return err
	}
	address, _ := url.JoinPath(a.url, "api/v2/alerts") // The settings have been checked.
	err = post(ctx, address, body, nil)
	got, _ := errors.AsType[answer](err)
	isTooLarge := got.status == http.StatusRequestEntityTooLarge
	if !isTooLarge || len(alerts) == 1 {
		return err
	}
	half := len(alerts) / 2
	first := a.send(ctx, alerts[:half])
	if first != nil && !isAboutContent(first) {
		return first
	}
	second := a.send(ctx, alerts[half:])
	return cmp.Or(second, first)
}
