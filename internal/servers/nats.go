package servers

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"strings"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/shards"
	"fleetfilter/internal/state"
)

// Connect reaches the pipeline of a running deployment, for the commands that are no worker.
func Connect(ctx context.Context, s *settings.Settings) (state.Store, error) {
	if err := findBuiltIn(ctx, s, "NATS_URL", func() bool { return s.NATSURL != "" }); err != nil {
		return state.Store{}, err
	}
	b, err := dialNATS(s)
	if failure, ok := errors.AsType[unreachable](err); ok {
		return state.Store{}, fmt.Errorf("cannot reach NATS at %s: %w", failure.hosts, failure.cause)
	}
	if err != nil {
		return state.Store{}, err
	}
	for range 10 { // A worker may be making the pipeline right now.
		if _, err := b.Info(ctx, "KV_"+b.Leases); err == nil || !health.Sleep(ctx, pollPeriod) {
			break
		}
	}
	return state.Store{Broker: b}, nil
}

// OpenPipeline waits for NATS, and makes the streams and buckets.
func OpenPipeline(ctx context.Context, s *settings.Settings, board *health.Board,
	isSetup bool) (b *broker.Broker, shape broker.Shape, err error) {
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
		shape, err = b.Ensure(ctx, s.Adjust(isSetup))
		return err
	})
	if err != nil && b != nil {
		b.Conn.Close()
	}
	if err == nil {
		shards.UpdateBuiltIn(ctx, b)
	}
	return b, shape, err
}

// unreachable is a failure to connect. Its text is for a worker, which tries again.
type unreachable struct {
	hosts string
	cause error
}

func (u unreachable) Error() string {
	return fmt.Sprintf("waiting for NATS at %s: %v", u.hosts, u.cause)
}
func (u unreachable) Unwrap() error { return u.cause }

// dialNATS connects once. A mistake in the settings is a health.Final.
func dialNATS(s *settings.Settings) (*broker.Broker, error) {
	hosts, err := hostsOf(s.NATSURL)
	if err != nil {
		return nil, health.Final{Err: err}
	}
	if err := checkNATSFiles(s); err != nil {
		return nil, health.Final{Err: err}
	}
	b, err := broker.Connect(s.NATSURL, record.Pipeline(s.Pipeline), natsOptions(s)...)
	if err != nil {
		return nil, unreachable{hosts: strings.Join(hosts, ", "), cause: err}
	}
	if s.NATSDomain != "" {
		err = b.UseDomain(s.NATSDomain)
	}
	return b, err
}

// hostsOf returns the servers of NATS_URL without their logins, so that they may be shown.
func hostsOf(urls string) (hosts []string, err error) {
	for server := range strings.SplitSeq(urls, ",") {
		server = strings.TrimSpace(server)
		if !strings.Contains(server, "://") {
			server = "nats://" + server
		}
		u, err := url.Parse(server) // Its error is not shown, since it would quote a password.
		if err != nil || !isServerURL(u) {
			return nil, errors.New("NATS_URL must be like nats://host:4222, with special characters percent-encoded")
		}
		hosts = append(hosts, u.Host)
	}
	return hosts, nil
}

func checkNATSFiles(s *settings.Settings) error {
	for setting, path := range map[string]string{
		"NATS_CREDS": s.NATSCreds, "NATS_CA_FILE": s.NATSCA, "NATS_CERT_FILE": s.NATSCert, "NATS_KEY_FILE": s.NATSKey,
	} {
		if path == "" {
			continue
		}
		if _, err := os.Stat(path); err != nil {
			return fmt.Errorf("%s names no file that can be read: %w", setting, errors.Unwrap(err))
		}
	}
	return nil
}

func natsOptions(s *settings.Settings) []nats.Option {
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
	return options
}

// isServerURL finds a password whose special characters were not encoded, since they start a path or the like.
func isServerURL(u *url.URL) bool {
	hasPath := strings.Trim(u.Path, "/") != ""
	isWebSocket := strings.HasPrefix(u.Scheme, "ws")
	return u.Host != "" && (!hasPath || isWebSocket) && u.Fragment == "" && u.RawQuery == ""
}
