// Package process runs a worker with all that surrounds it: its servers, its site, its jobs and the reload of rules.
package process

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/consumer"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/health"
	"fleetfilter/internal/mqtt"
	"fleetfilter/internal/notify"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/servers"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/state"
	"fleetfilter/internal/web"
	"fleetfilter/internal/worker"
)

// process is what outlasts a worker, which is replaced if its connection to NATS is closed for good.
type process struct {
	settings *settings.Settings
	rules    *rules.Set
	board    *health.Board
	site     *web.Server
	servers  *servers.BuiltIn
	database *clickhouse.Options // nil if it is off
	mqtt     *mqtt.Broker        // nil if there is none
	webhook  *notify.Webhook     // nil if there is none
	holding  consumer.Holding
	hangups  chan os.Signal
	beside   func(context.Context, *worker.Worker)
}

// composePassword is the password that docker-compose.yml falls back on.
const composePassword = "change-me"

// Run wires a worker to its servers. Beside, if set, runs as long as the worker does.
func Run(ctx context.Context, s *settings.Settings, set *rules.Set, beside func(context.Context, *worker.Worker)) (err error) {
	context.AfterFunc(ctx, func() {
		time.AfterFunc(9500*time.Millisecond, func() {
			slog.Error("a server does not answer, so the worker ends without draining; nothing is lost")
			os.Exit(1)
		})
	})
	p := &process{settings: s, rules: set, board: &health.Board{}, hangups: make(chan os.Signal, 1), beside: beside}
	p.mqtt, err = s.MQTTBroker()
	if err != nil {
		return err
	}
	p.webhook, err = s.Webhook()
	if err != nil {
		return err
	}
	signal.Notify(p.hangups, syscall.SIGHUP)
	p.board.Reset(worker.Starting, "the worker has yet to take up its work")
	p.site, err = web.Listen(web.Config{
		Addr: s.HTTPAddr, Token: s.HTTPToken, Hosts: s.HTTPHosts, Public: s.HTTPPublic,
		IngestToken: s.IngestToken, Profiling: s.Profiling, Board: p.board,
	})
	if err != nil {
		return err
	}
	defer p.site.Close()
	if s.NATSURL != "" {
		go paceCollector(ctx, &p.holding) // The built-in NATS makes so much garbage that it needs the default.
	}
	p.servers, p.database, err = servers.Start(ctx, s)
	if err != nil {
		return err
	}
	defer p.servers.Stop()
	if p.database != nil && p.database.Auth.Password == composePassword {
		p.board.Report("logging in to ClickHouse", health.Risk,
			"ClickHouse has the default password of docker-compose.yml, which anyone can look up; "+
				"set CLICKHOUSE_PASSWORD in .env")
	}
	logWarnings(p.rules)
	for i, warning := range s.PatternWarnings() {
		p.board.Report(fmt.Sprintf("taking in subjects, risk %d", i+1), health.Risk, warning)
	}
	var backoff health.Backoff
	for {
		err := p.runWorker(ctx)
		if !errors.Is(err, broker.ErrClosed) {
			return err
		}
		slog.Error("starting a new worker", "cause", err)
		p.board.Reset(worker.Starting, err.Error())
		if !health.Sleep(ctx, backoff.Next()) {
			return nil
		}
	}
}

func (p *process) runWorker(ctx context.Context) error {
	s := p.settings
	b, shape, err := servers.OpenPipeline(ctx, s, p.board, false)
	if ctx.Err() != nil {
		return nil
	}
	if err != nil {
		return err
	}
	defer b.Conn.Close()
	if problem := s.Disagreement(shape); problem != "" {
		slog.Error(problem)
		p.board.Report("settings", health.Problem, problem)
	}
	w := worker.New(consumer.Config{
		Store: state.Store{Broker: b}, Board: p.board, Shape: shape, Rules: p.rules, Holding: &p.holding,
		CheckpointInterval: time.Duration(s.Checkpoints),
		Limits:             fleet.Limits{MaxSeries: s.MaxSeries, ForgetAfter: time.Duration(s.ForgetAfter)},
	}, p.database == nil)
	p.addReceivers(w)
	p.addMQTT(w)
	p.site.Attach(w)
	defer p.site.Attach(nil)

	ctx, stop := context.WithCancel(ctx)
	b.Conn.SetClosedHandler(func(*nats.Conn) { stop() })
	var helpers sync.WaitGroup
	helpers.Go(func() { p.reloadRules(ctx, w) })
	if p.database != nil {
		helpers.Go(func() { p.attachDatabase(ctx, w) })
	}
	if p.beside != nil {
		helpers.Go(func() { p.beside(ctx, w) })
	}
	err = w.Run(ctx)
	stop()
	helpers.Wait()
	if db := w.Database(); db != nil {
		_ = db.Close() // The built-in server waits for open connections before it stops.
	}
	if b.Conn.IsClosed() {
		return fmt.Errorf("%w: %w", broker.ErrClosed, b.Conn.LastError())
	}
	return err
}

func (p *process) attachDatabase(ctx context.Context, w *worker.Worker) {
	db, err := p.servers.OpenDatabase(ctx, p.settings, p.database, p.board, false)
	switch {
	case err == nil:
		w.SetDatabase(db)
	case ctx.Err() == nil:
		slog.Warn(err.Error())
		p.board.Report("ClickHouse", health.Blocked, err.Error())
	}
}
