package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/embedded"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/sink/database"
	"fleetfilter/internal/state"
	"fleetfilter/migrations"
)

// builtIn is the servers that this process started.
type builtIn struct {
	stops         []func()
	hasClickHouse bool
	// These contexts are signals. The first is done once there is no download to wait for.
	// The second is done, with the cause, if there is no engine to be had.
	engineAtHand, engineWorks context.Context
}

// startServers is startBuiltIn, and also says how to reach ClickHouse: nil if that is off.
func startServers(ctx context.Context, s *settings.Settings) (*builtIn, *clickhouse.Options, error) {
	servers, err := startBuiltIn(ctx, s)
	if err != nil {
		return nil, nil, err
	}
	options, err := s.DatabaseOptions()
	if err != nil {
		servers.stop()
	}
	return servers, options, err
}

// startBuiltIn starts the servers that are not set, or finds them if the folder's are running, and points s at them.
func startBuiltIn(ctx context.Context, s *settings.Settings) (b *builtIn, err error) {
	b = &builtIn{}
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
		b.stop()
		return nil, err
	}
	return b, nil
}

func (b *builtIn) start(dir *embedded.DataDir, s *settings.Settings) error {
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
func (b *builtIn) startClickHouse(dir *embedded.DataDir, s *settings.Settings) error {
	server, err := dir.PrepareClickHouse(s.ClickHousePort, s.ClickHouseHTTPPort)
	if err != nil {
		return err
	}
	b.hasClickHouse = true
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

func (b *builtIn) stop() {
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

// isServerURL finds a password whose special characters were not encoded, since they start a path or the like.
func isServerURL(u *url.URL) bool {
	hasPath := strings.Trim(u.Path, "/") != ""
	isWebSocket := strings.HasPrefix(u.Scheme, "ws")
	return u.Host != "" && (!hasPath || isWebSocket) && u.Fragment == "" && u.RawQuery == ""
}

// dialNATS connects once. A mistake in the settings is a health.Final.
func dialNATS(s *settings.Settings) (*broker.Broker, error) {
	var hosts []string
	for server := range strings.SplitSeq(s.NATSURL, ",") {
		server = strings.TrimSpace(server)
		if !strings.Contains(server, "://") {
			server = "nats://" + server
		}
		u, err := url.Parse(server) // Its error is not shown, since it would quote a password.
		if err != nil || !isServerURL(u) {
			return nil, health.Final{
				Err: errors.New("NATS_URL must be like nats://host:4222, with special characters percent-encoded"),
			}
		}
		hosts = append(hosts, u.Host)
	}
	for setting, path := range map[string]string{
		"NATS_CREDS": s.NATSCreds, "NATS_CA_FILE": s.NATSCA, "NATS_CERT_FILE": s.NATSCert, "NATS_KEY_FILE": s.NATSKey,
	} {
		if _, err := os.Stat(path); path != "" && err != nil {
			return nil, health.Final{
				Err: fmt.Errorf("%s names no file that can be read: %w", setting, errors.Unwrap(err)),
			}
		}
	}
	options := []nats.Option{
		nats.UserInfo(s.NATSUser, s.NATSPassword), nats.Token(s.NATSToken),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			if errors.Is(err, nats.ErrPermissionViolation) {
				slog.Warn("NATS refused a subject", "cause", err)
			}
		}),
	}
	if s.NATSCreds != "" {
		options = append(options, nats.UserCredentials(s.NATSCreds))
	}
	if s.NATSCA != "" {
		options = append(options, nats.RootCAs(s.NATSCA))
	}
	if s.NATSCert != "" {
		options = append(options, nats.ClientCert(s.NATSCert, s.NATSKey))
	}
	b, err := broker.Connect(s.NATSURL, record.Pipeline(s.Pipeline), options...)
	if err != nil {
		return nil, fmt.Errorf("waiting for NATS at %s: %w", strings.Join(hosts, ", "), err)
	}
	if s.NATSDomain != "" {
		err = b.UseDomain(s.NATSDomain)
	}
	return b, err
}

// connect reaches the pipeline of a running deployment, for the commands that are no worker.
func connect(ctx context.Context, s *settings.Settings) (state.Store, error) {
	if err := findBuiltIn(ctx, s, &s.NATSURL, "NATS_URL"); err != nil {
		return state.Store{}, err
	}
	b, err := dialNATS(s)
	if err != nil {
		return state.Store{}, errors.New(strings.Replace(err.Error(), "waiting for", "cannot reach", 1))
	}
	for range 10 { // A worker may be making the pipeline right now.
		if _, err := b.Info(ctx, "KV_"+b.Leases); err == nil || !health.Sleep(ctx, 100*time.Millisecond) {
			break
		}
	}
	return state.Store{Broker: b}, nil
}

// openDatabase waits for ClickHouse, and makes the tables. It fails only on an error that no retry can cure.
func (b *builtIn) openDatabase(ctx context.Context, s *settings.Settings, options *clickhouse.Options,
	board *health.Board, isSetup bool) (*database.DB, error) {
	const activity = "connecting to ClickHouse"
	board.Note(activity, "waiting for ClickHouse to start")
	defer board.Note(activity, "")
	schema := database.Schema{
		Layout:   migrations.Layout{Replicated: s.Replicated || s.Cluster != "", Cluster: s.Cluster, KeeperPath: s.KeeperPath},
		Pipeline: s.Pipeline, TTL: (*time.Duration)(s.TableTTL), IsSetup: isSetup,
	}
	db, err := database.Open(options, schema)
	if err != nil {
		return nil, err
	}
	b.awaitClickHouse(ctx, db)
	return db, board.Retry(ctx, activity, func() error {
		if b.hasClickHouse && b.engineWorks.Err() != nil {
			return health.Final{Err: context.Cause(b.engineWorks)}
		}
		if err := db.Migrate(ctx); err != nil {
			return fmt.Errorf("waiting for ClickHouse at %s: %w", strings.Join(options.Addr, ", "), err)
		}
		return nil
	})
}

// awaitClickHouse gives our own child the time that it needs to start, which is not worth a warning.
func (b *builtIn) awaitClickHouse(ctx context.Context, db clickhouse.Conn) {
	if !b.hasClickHouse {
		return
	}
	select {
	case <-b.engineAtHand.Done():
	case <-ctx.Done():
	}
	for range 200 {
		if b.engineWorks.Err() != nil || db.Ping(ctx) == nil || !health.Sleep(ctx, 25*time.Millisecond) {
			return
		}
	}
}
