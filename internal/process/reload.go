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
	var looks <-chan time.Time
	if ticks == nil && path != "" {
		looks = time.Tick(5 * time.Second)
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
			p.warnOfEdits(file)
			continue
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
		if looks != nil {
			p.warnOfEdits(file)
		}
	}
}

// warnOfEdits keeps a warning up while the file differs from the rules in force.
func (p *process) warnOfEdits(file *rules.File) {
	warning := ""
	if file.DiffersFrom(p.rules) {
		warning = "RULES_FILE has changed, and the old rules hold until it is reloaded, as SIGHUP does"
	}
	p.board.Report("watching the rules", health.Risk, warning)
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
