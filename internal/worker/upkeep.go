package worker

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/consumer"
	"fleetfilter/internal/health"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
	"fleetfilter/internal/sink/database"
	"fleetfilter/internal/state"
)

const (
	upkeepPeriod = 2 * time.Second
	quietPeriods = 4 // between two rounds while nothing is wrong
	// olderWorkerGrace is how long a worker of an older release may be away, as in a restart, before it is shut out.
	olderWorkerGrace = 30 * time.Second
)

// upkeep looks after what the workers share: the streams, the pipeline's version, and their agreement on the rules.
type upkeep struct {
	*Worker
	shape       broker.Shape // as it was last seen
	olderSeen   time.Time    // when an older worker could last have been there
	rulesDiffer bool
}

func (w *Worker) keepUp(ctx context.Context) {
	const activity = "checking the streams"
	u := &upkeep{Worker: w, shape: w.config.Shape, olderSeen: time.Now()}
	board := w.config.Board
	for period := 1; health.Sleep(ctx, upkeepPeriod); period++ {
		isDue := period%quietPeriods == 0 || len(board.Problems()) > 0
		if isDue && w.Store().Broker.Conn.IsConnected() {
			board.Tried(activity, u.round(ctx))
		}
	}
}

func (u *upkeep) round(ctx context.Context) error {
	shape, err := u.Store().Broker.Repair(ctx, u.shape)
	if err != nil {
		return err
	}
	if shape.Version < u.shape.Version {
		// A worker that was frozen in the middle of starting has written back the shape that it had read.
		shape, err = u.raiseTo(ctx, u.shape.Version)
		if err != nil {
			return err
		}
	}
	u.shape = shape
	u.inputSubjects.Store(&shape.InputSubjects)
	u.crew.Load().each(func(stage *consumer.Stage) { stage.SetShape(shape) })
	roster, err := u.Store().Roster(ctx)
	if err != nil {
		return err
	}
	u.compareRules(roster)
	u.raiseVersion(ctx, roster)
	u.crew.Load().each(func(stage *consumer.Stage) { stage.RaiseVersion(u.shape.Version) })
	return u.startEvents(ctx)
}

// startEvents ends an upgrade for this worker. The one that raised the version may have died before it had given
// the streams their new subjects.
func (u *upkeep) startEvents(ctx context.Context) error {
	if u.shape.NoEvents {
		u.config.Board.Report("events", health.Risk,
			"there are no events, since INPUT_SUBJECTS overlaps "+u.Store().Broker.Pipeline.All(record.Events))
	}
	if !u.shape.HasEvents() || u.hasEvents.Load() {
		return nil
	}
	if _, err := u.Store().Broker.Ensure(ctx, func(*broker.Shape, bool) {}); err != nil {
		return err
	}
	u.config.Board.Report("events", health.Problem, "")
	u.crew.Load().each((*consumer.Stage).StartEvents)
	u.hasEvents.Store(true)
	return nil
}

// canStoreEvents keeps an upgrade from halting a sink whose user may not make the table.
func (u *upkeep) canStoreEvents(ctx context.Context, roster state.Roster) bool {
	db := u.Database()
	if db == nil {
		return u.noSink && !slices.ContainsFunc(slices.Collect(maps.Values(roster.Workers)),
			func(w state.Worker) bool { return !w.NoSink })
	}
	tables, err := db.Tables(ctx)
	problem := ""
	if err == nil && tables[database.EventsTable].Name == "" {
		problem = "they wait, because " + database.MissingTable(database.EventsTable).Error()
	}
	u.config.Board.Report("events", health.Problem, problem)
	return err == nil && problem == ""
}

// raiseVersion ends an upgrade. If it fails, the workers go on as they are, and try again later.
func (u *upkeep) raiseVersion(ctx context.Context, roster state.Roster) {
	if roster.OldestVersion() < broker.ShapeVersion {
		u.olderSeen = time.Now()
	}
	if u.shape.Version == broker.ShapeVersion || time.Since(u.olderSeen) < olderWorkerGrace {
		return
	}
	if u.shape.Version == 1 && !u.canStoreEvents(ctx, roster) {
		return
	}
	shape, err := u.raiseTo(ctx, broker.ShapeVersion)
	if err != nil {
		slog.Warn("the pipeline's version could not be raised", "cause", err)
		u.olderSeen = time.Now()
		return
	}
	slog.Info("no older worker is left, so the pipeline's version is raised, and older releases refuse it", "version",
		shape.Version)
	u.shape = shape
}

func (u *upkeep) raiseTo(ctx context.Context, version int) (broker.Shape, error) {
	return u.Store().Broker.Ensure(ctx, func(shape *broker.Shape, _ bool) {
		if shape.Version < version {
			shape.RaisedFrom = cmp.Or(shape.RaisedFrom, shape.Version)
			shape.Version = version
		}
	})
}

func (u *upkeep) compareRules(roster state.Roster) {
	difference := roster.RulesDiffer()
	if difference == "" {
		u.rulesDiffer = false
		metrics.RulesDiffer.Set(0)
		return
	}
	if !u.rulesDiffer {
		slog.Warn(difference)
	}
	u.rulesDiffer = true
	metrics.RulesDiffer.Set(1)
}
