package servers

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"fleetfilter/internal/embedded"
	"fleetfilter/internal/health"
	"fleetfilter/internal/settings"
	"fleetfilter/test/testbed"
)

func settingsIn(dir string) *settings.Settings {
	return &settings.Settings{
		DataDir: dir, DSN: "off", Pipeline: "sensors", NATSHost: "127.0.0.1", NATSPort: testbed.Port(),
	}
}

func TestABuiltInNATSIsFoundThroughItsFolderWithItsLogin(t *testing.T) {
	dir := t.TempDir()
	first := settingsIn(dir)
	first.NATSToken = "hush"
	first.Partitions = new(3)
	started, options, err := Start(t.Context(), first)
	testbed.Must(t, err)
	defer started.Stop()
	testbed.Equal(t, "the options of a database that is off", options, nil)
	testbed.Equal(t, "NATS_URL", first.NATSURL, "nats://"+testbed.Addr(first.NATSPort))
	b, _, err := OpenPipeline(t.Context(), first, &health.Board{}, false)
	testbed.Must(t, err)
	defer b.Conn.Close()

	second := settingsIn(dir)
	joined, _, err := Start(t.Context(), second)
	testbed.Must(t, err)
	joined.Stop() // It must leave the servers of the first alone.
	testbed.Equal(t, "a second worker's NATS_URL", second.NATSURL, first.NATSURL)

	store, err := Connect(t.Context(), settingsIn(dir))
	testbed.Must(t, err)
	defer store.Broker.Conn.Close()
	shape, err := store.Broker.Shape(t.Context())
	testbed.Must(t, err)
	testbed.Equal(t, "the partitions that a command sees", shape.Partitions, 3)

	host := testbed.Addr(first.NATSPort)
	stranger := &settings.Settings{NATSURL: "me:wrong@" + host}
	_, err = Connect(t.Context(), stranger)
	testbed.MustFail(t, err, "cannot reach NATS at "+host+": nats: Authorization Violation")
	_, err = dialNATS(stranger)
	testbed.MustFail(t, err, "waiting for NATS at "+host+": nats: Authorization Violation")
}

func TestACommandWaitsThreeSecondsForABuiltInServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &settings.Settings{DataDir: t.TempDir()}
		began := time.Now()
		_, err := Connect(t.Context(), s)
		testbed.MustFail(t, err, "or set NATS_URL")
		testbed.Equal(t, "the wait", time.Since(began), 3*time.Second)
		_, err = ConnectDatabase(t.Context(), s)
		testbed.MustFail(t, err, "or set CLICKHOUSE_DSN")
	})
}

func TestAWorkerWaitsTenSecondsForAFolderThatIsLocked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &settings.Settings{DataDir: t.TempDir()}
		other, err := embedded.Open(s.DataDir)
		testbed.Must(t, err)
		began := time.Now()
		_, err = lockDataDir(t.Context(), s)
		testbed.Equal(t, "the error", err, embedded.ErrInUse)
		testbed.Equal(t, "the wait", time.Since(began), 10*time.Second)

		time.AfterFunc(time.Second, other.Close)
		dir, err := lockDataDir(t.Context(), s)
		testbed.Must(t, err)
		dir.Close()
	})
}

func TestNATSURLsAreShownWithoutTheirLogins(t *testing.T) {
	hosts, err := hostsOf("nats://me:hush@a.invalid:4222, b.invalid,wss://c.invalid/nats")
	testbed.Must(t, err)
	testbed.Equal(t, "hosts", hosts, []string{"a.invalid:4222", "b.invalid", "c.invalid"})
	for _, text := range []string{"me:1/hush@host", "me:1#hush@host", "me:1?hush@host", "me:hush%zz@host", "hush,"} {
		_, err := hostsOf(text)
		testbed.MustFail(t, err, "NATS_URL must be like")
		testbed.Must(t, testbed.Unless(!strings.Contains(err.Error(), "hush"), "got %v", err))
	}
}

func TestAMissingFileIsNotWaitedFor(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), testbed.Patience)
	defer cancel()
	s := &settings.Settings{NATSURL: testbed.StartNATS(t).URL(), NATSCreds: filepath.Join(t.TempDir(), "absent")}
	_, _, err := OpenPipeline(ctx, s, &health.Board{}, false)
	testbed.MustFail(t, err, "NATS_CREDS names no file that can be read: no such file")
	testbed.Equal(t, "whether it is final", errors.As(err, new(health.Final)), true)
}

func TestADatabaseThatIsOffCannotBeQueried(t *testing.T) {
	_, err := ConnectDatabase(t.Context(), &settings.Settings{DSN: "off"})
	testbed.MustFail(t, err, "CLICKHOUSE_DSN is off")
}
