package main

import (
	"context"
	"fmt"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/notify"
	"fleetfilter/internal/record"
	"fleetfilter/internal/worker"
)

// webhook checks the settings for a webhook. It returns nil if there is none.
func (s *settings) webhook() (hook *notify.Webhook, err error) {
	if s.WebhookURL == "" {
		return nil, nil
	}
	hook = &notify.Webhook{URL: s.WebhookURL, Order: s.WebhookOrder}
	if s.WebhookBody != "" {
		hook.Body, err = notify.ParseBody(s.WebhookBody, record.Pipeline(s.Pipeline))
	}
	if err != nil {
		return nil, fmt.Errorf("WEBHOOK_BODY: %w", err)
	}
	return hook, nil
}

// addReceivers has the worker deliver events to those that the settings name.
func (p *process) addReceivers(w *worker.Worker) {
	if p.webhook != nil {
		w.AddJob(p.webhook.Follower(w.Store(), p.board).Run)
	}
	active := func(ctx context.Context) ([]fleet.Active, error) {
		page, _, err := w.List(ctx, &fleet.Query{MostActive: fleet.MaxActive})
		return page.Active, err
	}
	for _, follower := range notify.AlertmanagerFollowers(p.settings.AlertmanagerURLs, w.Store(), p.board, active) {
		w.AddJob(follower.Run)
	}
}
