package servers

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/state"
)

// Connect reaches the pipeline of a running deployment, for the commands that are no worker.
func Connect(ctx context.Context, s *settings.Settings) (state.Store, error) {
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

// OpenPipeline waits for NATS, and makes the streams and buckets.
func OpenPipeline(ctx context.Context, s *settings.Settings, board *health.Board,
	setup bool) (b *broker.Broker, shape broker.Shape, err error) {
	err = board.Retry(ctx, "connecting to NATS", func() (err error) {
		if b == nil {
			b, err = dialNATS(s)
			if err != nil {
				return err
			}
		}
		if _, err := b.Shape(ctx); err == nil {
			if err := (state.Store{Broker: b}).AdoptRestoredStreams(ctx); err != nil {
				return err
			}
		}
		shape, err = b.Ensure(ctx, s.Adjust(setup))
		return err
	})
	if err != nil && b != nil {
		b.Conn.Close()
	}
	return b, shape, err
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

// isServerURL finds a password whose special characters were not encoded, since they start a path or the like.
func isServerURL(u *url.URL) bool {
	hasPath := strings.Trim(u.Path, "/") != ""
	isWebSocket := strings.HasPrefix(u.Scheme, "ws")
	return u.Host != "" && (!hasPath || isWebSocket) && u.Fragment == "" && u.RawQuery == ""
}
