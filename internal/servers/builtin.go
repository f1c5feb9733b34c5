// Package servers starts the built-in servers, and reaches NATS and ClickHouse as the settings say.
package servers

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/embedded"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/shards"
)

// pollPeriod is the time between two looks for what another process is starting.
const pollPeriod = 100 * time.Millisecond

// BuiltIn is the servers that this process started.
type BuiltIn struct {
	stops         []func()
	HasClickHouse bool
	// These contexts are signals. The first is done once there is no download to wait for.
	// The second is done, with the cause, if there is no engine to be had.
	engineAtHand, engineWorks context.Context
}

// Start starts the servers that the settings do not name. It also says how to reach ClickHouse: nil if that is off.
func Start(ctx context.Context, s *settings.Settings) (*BuiltIn, *clickhouse.Options, error) {
	servers, err := startBuiltIn(ctx, s)
	if err != nil {
		return nil, nil, err
	}
	options, err := s.DatabaseOptions()
	if err != nil {
		servers.Stop()
	}
	return servers, options, err
}

// startBuiltIn starts the servers that are not set, or finds them if the folder's are running, and points s at them.
func startBuiltIn(ctx context.Context, s *settings.Settings) (*BuiltIn, error) {
	b := &BuiltIn{}
	if hasBothServers(s) {
		return b, nil
	}
	dir, err := lockDataDir(ctx, s)
	if errors.Is(err, embedded.ErrInUse) && hasBothServers(s) {
		slog.Info("using the built-in servers of another process", "dir", s.DataDir)
		return b, nil
	}
	if err != nil {
		return nil, err
	}
	b.stops = append(b.stops, dir.Close)
	if err := b.start(dir, s); err != nil {
		b.Stop()
		return nil, err
	}
	return b, nil
}

func hasBothServers(s *settings.Settings) bool { return s.NATSURL != "" && s.DSN != "" }

// lockDataDir waits while another process has the folder and is starting or ending. Once that has announced its
// servers, it points s at them, and returns embedded.ErrInUse.
func lockDataDir(ctx context.Context, s *settings.Settings) (*embedded.DataDir, error) {
	const tries = 100
	dir, err := embedded.Open(s.DataDir)
	for range tries {
		if !errors.Is(err, embedded.ErrInUse) || !health.Sleep(ctx, pollPeriod) {
			break
		}
		if servers, found := embedded.Find(s.DataDir); found {
			s.Use(servers)
			break
		}
		dir, err = embedded.Open(s.DataDir)
	}
	return dir, err
}

func (b *BuiltIn) start(dir *embedded.DataDir, s *settings.Settings) error {
	if s.NATSURL == "" {
		if err := b.startNATS(dir, s); err != nil {
			return err
		}
	}
	if s.DSN == "" {
		if err := b.startClickHouse(dir, s); err != nil {
			return err
		}
	}
	servers, err := dir.Announce()
	s.Use(servers)
	return err
}

func (b *BuiltIn) startNATS(dir *embedded.DataDir, s *settings.Settings) error {
	server, err := dir.StartNATS(embedded.NATSOptions{
		Host: s.NATSHost, Port: s.NATSPort, MQTTPort: s.MQTTPort, User: s.NATSUser, Password: s.NATSPassword,
		Token: s.NATSToken,
	})
	if err != nil {
		return err
	}
	b.stops = append(b.stops, server.Stop)
	own, err := broker.Connect("", record.Pipeline(s.Pipeline), nats.InProcessServer(server),
		nats.UserInfo(s.NATSUser, s.NATSPassword), nats.Token(s.NATSToken))
	if err != nil {
		return fmt.Errorf("the built-in NATS: %w", err)
	}
	b.stops = append(b.stops, own.Conn.Close)
	return shards.ServeBuiltIn(own, server.SetMappings)
}

// startClickHouse returns at once, so that filtering need not wait for a download.
func (b *BuiltIn) startClickHouse(dir *embedded.DataDir, s *settings.Settings) error {
	server, err := dir.PrepareClickHouse(s.ClickHousePort, s.ClickHouseHTTPPort)
	if err != nil {
		return err
	}
	b.HasClickHouse = true
	ctx, cancel := context.WithCancel(context.Background())
	var found context.CancelFunc
	var failed context.CancelCauseFunc
	b.engineWorks, failed = context.WithCancelCause(ctx)
	b.engineAtHand, found = context.WithCancel(b.engineWorks)
	var running sync.WaitGroup
	running.Go(func() {
		engine, err := embedded.Engine(ctx, s.Engine)
		if err == nil {
			found()
			err = server.Run(ctx, engine)
		}
		failed(err)
	})
	b.stops = append(b.stops, func() {
		cancel()
		running.Wait()
	})
	return nil
}

// Stop ends the servers, and unlocks their folder.
func (b *BuiltIn) Stop() {
	for _, stop := range slices.Backward(b.stops) {
		stop()
	}
}

// findBuiltIn points s at the built-in servers, unless isKnown says that it has the address of the setting already.
// It waits a little for a `processor run` that may just be starting.
func findBuiltIn(ctx context.Context, s *settings.Settings, setting string, isKnown func() bool) error {
	const tries = 30
	if isKnown() {
		return nil
	}
	for try := 0; ; try++ {
		if servers, found := embedded.Find(s.DataDir); found {
			s.Use(servers)
		}
		if isKnown() {
			return nil
		}
		if try == tries || !health.Sleep(ctx, pollPeriod) {
			return fmt.Errorf("no built-in server runs in DATA_DIR (%s): start `processor run` there, "+
				"go to the folder where a worker runs, or set %s", s.DataDir, setting)
		}
	}
}
