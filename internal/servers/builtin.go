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

	"fleetfilter/internal/embedded"
	"fleetfilter/internal/health"
	"fleetfilter/internal/settings"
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

// Start is startBuiltIn, and also says how to reach ClickHouse: nil if that is off.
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
func startBuiltIn(ctx context.Context, s *settings.Settings) (b *BuiltIn, err error) {
	b = &BuiltIn{}
	if s.NATSURL != "" && s.DSN != "" {
		return b, nil
	}
	dir, err := embedded.Open(s.DataDir)
	for try := 0; errors.Is(err, embedded.ErrInUse) && try < 100 && health.Sleep(ctx, 100*time.Millisecond); try++ {
		if servers, found := embedded.Find(s.DataDir); found {
			s.Use(servers)
			if s.NATSURL == "" || s.DSN == "" {
				break
			}
			slog.Info("using the built-in servers of another process", "dir", s.DataDir)
			return b, nil
		}
		dir, err = embedded.Open(s.DataDir)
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

func (b *BuiltIn) start(dir *embedded.DataDir, s *settings.Settings) error {
	if s.NATSURL == "" {
		server, err := dir.StartNATS(embedded.NATSOptions{
			Host: s.NATSHost, Port: s.NATSPort, MQTTPort: s.MQTTPort, User: s.NATSUser, Password: s.NATSPassword,
			Token: s.NATSToken,
		})
		if err != nil {
			return err
		}
		b.stops = append(b.stops, server.Stop)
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
	b.stops = append(b.stops, func() { cancel(); running.Wait() })
	return nil
}

func (b *BuiltIn) Stop() {
	for _, stop := range slices.Backward(b.stops) {
		stop()
	}
}

// findBuiltIn waits a little for a `processor run` that may just be starting.
func findBuiltIn(ctx context.Context, s *settings.Settings, address *string, setting string) error {
	for try := 0; *address == ""; try++ {
		if servers, found := embedded.Find(s.DataDir); found {
			s.Use(servers)
		}
		if *address == "" && (try == 30 || !health.Sleep(ctx, 100*time.Millisecond)) {
			return fmt.Errorf("no built-in server runs in DATA_DIR (%s): start `processor run` there, "+
				"go to the folder where a worker runs, or set %s", s.DataDir, setting)
		}
	}
	return nil
}
