package testbed

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/internal/embedded"
)

// NATS is a nats-server process.
type NATS struct {
	*Process
	Name, Dir string
	Port      int
}

// URL returns the server's address.
func (n *NATS) URL() string { return "nats://" + Addr(n.Port) }

// Await waits until the server takes connections.
func (n *NATS) Await() {
	n.t.Helper()
	Eventually(n.t, Patience, func() error {
		c, err := net.Dial("tcp", Addr(n.Port))
		if err == nil {
			_ = c.Close()
		}
		return err
	})
}

// StartNATS starts a server. More lines of configuration may follow; one that starts with "max_" goes to JetStream.
func StartNATS(t testing.TB, config ...string) *NATS {
	t.Helper()
	n := &NATS{Dir: t.TempDir(), Port: Port()}
	n.Name = fmt.Sprint("n", n.Port)
	jetStream, rest := fmt.Sprintf("store_dir: %q", n.Dir), ""
	for _, line := range config {
		if strings.HasPrefix(line, "max_") {
			jetStream += ", " + line
		} else {
			rest += line + "\n"
		}
	}
	text := fmt.Sprintf("server_name: %s\nlisten: %q\njetstream { %s }\n%s", n.Name, Addr(n.Port), jetStream, rest)
	n.Process = Start(t, nil, NATSServer(t), "-c", File(t, "nats.conf", text))
	n.Await()
	return n
}

// StartCluster starts three servers that form a cluster. They tell clients of no other, so none gets round a proxy.
func StartCluster(t testing.TB) (nodes []*NATS) {
	t.Helper()
	routes := []string{Addr(Port()), Addr(Port()), Addr(Port())}
	for _, own := range routes {
		nodes = append(nodes, StartNATS(t, fmt.Sprintf(`cluster { name: test, no_advertise: true, listen: %q, routes: ["nats://%s"] }`,
			own, strings.Join(routes, `", "nats://`))))
	}
	return nodes
}

// ClickHouse is the built-in engine, run as a server of its own.
type ClickHouse struct {
	*Process
	*embedded.ClickHouse
	Dir string
}

// StartClickHouse starts a server, and fetches the engine if need be. Prepare may change its files first.
func StartClickHouse(t testing.TB, prepare ...func(dir string)) *ClickHouse {
	t.Helper()
	c := &ClickHouse{Dir: t.TempDir()}
	dir, err := embedded.Open(c.Dir)
	Must(t, err)
	defer dir.Close()
	c.ClickHouse, err = dir.PrepareClickHouse(Port(), Port())
	Must(t, err)
	for _, change := range prepare {
		change(c.Dir)
	}
	c.Process = Start(t, nil, append([]string{Processor(t), embedded.ChildCommand}, c.Args(Engine(t))...)...)
	db := OpenDatabase(t, c.DSN)
	Eventually(t, Patience, func() error { return db.Ping(t.Context()) })
	return c
}

// Engine returns the path of ClickHouse's engine.
func Engine(t testing.TB) string {
	t.Helper()
	engine, err := embedded.Engine(t.Context(), os.Getenv("CHDB_LIB_PATH"))
	Must(t, err)
	return engine
}

// OpenDatabase returns a connection that ends with the test.
func OpenDatabase(t testing.TB, dsn string) clickhouse.Conn {
	t.Helper()
	options, err := clickhouse.ParseDSN(dsn)
	Must(t, err)
	db, err := clickhouse.Open(options)
	Must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}
