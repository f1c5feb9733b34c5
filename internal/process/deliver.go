package process

import (
	"context"

	"fleetfilter/internal/listing"
	"fleetfilter/internal/notify"
	"fleetfilter/internal/worker"
)

// addReceivers has the worker deliver events to those that the settings name.
func (p *process) addReceivers(w *worker.Worker) {
	if p.webhook != nil {
		p.webhook.Labels = w.Labels
		w.AddJob(p.webhook.Follower(w.Store(), p.board).Run)
	}
	active := func(ctx context.Context) ([]listing.Active, error) {
		page, _, err := w.List(ctx, &listing.Query{MostActive: listing.MaxActive})
		return page.Active, err
	}
	urls := p.settings.AlertmanagerURLs
	for _, follower := range notify.AlertmanagerFollowers(urls, w.Store(), p.board, active, w.Labels) {
		w.AddJob(follower.Run)
	}
}
