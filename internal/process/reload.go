package process

import (
	"context"
	"log/slog"
	"time"

	"fleetfilter/internal/health"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/worker"
)

// reloadRules reads the rules again at each SIGHUP and, if the settings say so, at intervals.
func (p *process) reloadRules(ctx context.Context, w *worker.Worker) {
	const activity = "reloading the rules"
	path := p.settings.RulesFile
	file := rules.NewFile(path)
	ticks := time.Tick(time.Duration(p.settings.RulesReload)) // With no interval, this never ticks.
	edits := newEditWatch(path, p.board)
	var looks <-chan time.Time
	if ticks == nil && path != "" {
		looks = time.Tick(editLook)
	}
	lastProblem := ""
	for {
		isAsked := false
		select {
		case <-ctx.Done():
			return
		case <-p.hangups:
			isAsked = true
		case <-ticks:
		case <-looks:
			edits.look()
			continue
		}
		if isAsked {
			edits.noteReload()
		}
		set, err := file.Load()
		problem := ""
		switch {
		case path == "" && isAsked:
			slog.Warn("there is no RULES_FILE to reload")
		case err != nil:
			problem = "the old rules stay in force: " + err.Error()
			if isAsked || problem != lastProblem {
				slog.Error("the old rules stay in force", "cause", err)
			}
		case path != "" && (isAsked || set.Text != p.rules.Text):
			slog.Info("rules reloaded", "hash", set.Hash())
			logWarnings(set)
			p.rules = set
			w.SetRules(ctx, set)
		}
		p.board.Report(activity, health.Problem, problem)
		lastProblem = problem
	}
}

func logWarnings(set *rules.Set) {
	const most = 20
	for _, warning := range set.Warnings[:min(len(set.Warnings), most)] {
		slog.Warn(warning)
	}
	if len(set.Warnings) > most {
		slog.Warn("the rules give further warnings", "count", len(set.Warnings)-most)
	}
}
