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
		w.AddJob(p.webhook.Follower(w.Store(), p.board).Run)
	}
	active := func(ctx context.Context) ([]listing.Active, error) {
		page, _, err := w.List(ctx, &listing.Query{MostActive: listing.MaxActive})
		return page.Active, err
	}
	for _, follower := range notify.AlertmanagerFollowers(p.settings.AlertmanagerURLs, w.Store(), p.board, active) {
		w.AddJob(follower.Run)
	}
}
