package main

import (
	"context"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/notify"
	"fleetfilter/internal/record"
	"fleetfilter/internal/worker"
)

// addReceivers has the worker deliver events to those that the settings name.
func (p *process) addReceivers(w *worker.Worker) {
	s, store := p.settings, w.Store()
	events := []string{store.Pipeline.All(record.Events)}
	if s.WebhookURL != "" {
		w.AddJob((&notify.Follower{
			Store: store, Board: p.board, Name: notify.WebhookName, Subjects: events,
			Receiver: notify.Webhook{URL: s.WebhookURL},
		}).Run)
	}
	if len(s.AlertmanagerURLs) == 0 {
		return
	}
	active := func(ctx context.Context) ([]fleet.Active, error) {
		page, _, err := w.List(ctx, &fleet.Query{MostActive: fleet.MaxActive})
		return page.Active, err
	}
	w.AddJob((&notify.Follower{
		Store: store, Board: p.board, Name: notify.AlertmanagerName, Subjects: events, StartsAtEnd: true,
		Receiver: &notify.Alertmanager{URLs: s.AlertmanagerURLs, Pipeline: store.Pipeline, Active: active},
	}).Run)
}
