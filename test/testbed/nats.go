package testbed

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// NATSConfig says how a server differs from the default one.
type NATSConfig struct {
	Oldest    bool   // whether to run the version OldestNATS
	JetStream string // settings inside the block "jetstream"
	Account   string // JetStream limits of the account that every client gets
	Mappings  string // the lines of that account's mappings
	Rest      string // settings at the top of the file
}

// NATS is a nats-server process.
type NATS struct {
	*Process
	Name, Dir string
	Port      int
	Config    NATSConfig

	configFile string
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

// StartNATS starts a server of the current version. Settings for the top of its file may follow.
func StartNATS(t testing.TB, settings ...string) *NATS {
	t.Helper()
	return StartNATSWith(t, NATSConfig{Rest: strings.Join(settings, "\n")})
}

// StartNATSWith starts a server.
func StartNATSWith(t testing.TB, config NATSConfig) *NATS {
	t.Helper()
	n := &NATS{Dir: t.TempDir(), Port: Port(), Config: config, configFile: filepath.Join(t.TempDir(), "nats.conf")}
	n.Name = fmt.Sprint("n", n.Port)
	program := NATSServer(t)
	if config.Oldest {
		program = OldestNATSServer(t)
	}
	n.writeConfig(t)
	n.Process = Start(t, nil, program, "-c", n.configFile)
	n.Await()
	return n
}

func (n *NATS) writeConfig(t testing.TB) {
	text := fmt.Sprintf("server_name: %s\nlisten: %q\njetstream {\nstore_dir: %q\n%s\n}\n%s\n",
		n.Name, Addr(n.Port), n.Dir, n.Config.JetStream, n.Config.Rest)
	if n.Config.Account != "" {
		const account = "accounts { A { jetstream { %s }, mappings { %s }, users: [{user: a, password: a}] } }\n"
		text += fmt.Sprintf(account, n.Config.Account, n.Config.Mappings) + "no_auth_user: a\n"
	} else if n.Config.Mappings != "" {
		text += "mappings { " + n.Config.Mappings + " }\n"
	}
	Must(t, os.WriteFile(n.configFile+".new", []byte(text), 0o600))
	Must(t, os.Rename(n.configFile+".new", n.configFile))
}

// Reload makes the running server take up a changed Config.
func (n *NATS) Reload() {
	n.t.Helper()
	n.Await() // A server that has only just started would die of the signal.
	reloads := func() int { return strings.Count(n.Log(), "Reloaded server configuration") }
	before := reloads()
	n.writeConfig(n.t)
	n.Signal(syscall.SIGHUP)
	Eventually(n.t, Patience, func() error { return Unless(reloads() > before, "the server has not reloaded") })
}

// MappingFor returns the line that a pipeline with the default name and partitions needs for so many shards.
func MappingFor(shards int) string { return MappingOver(shards, 8) }

// MappingOver is MappingFor with any number of partitions.
func MappingOver(shards, partitions int) string {
	if shards == 1 {
		return ""
	}
	return fmt.Sprintf(`"sensors.raw.>": "sensors.in.%d.{{partition(%d)}}.sensors.raw.>"`, shards, partitions)
}

// Map makes the running server take other mappings.
func (n *NATS) Map(lines ...string) {
	n.t.Helper()
	n.Config.Mappings = strings.Join(lines, "\n") + "\n" // A reload needs the block to be there, even if it is empty.
	n.Reload()
}

// LeaveRoom sets the account's storage limit to what it uses now and so many bytes more, here and on its peers.
func (n *NATS) LeaveRoom(bytes uint64, peers ...*NATS) {
	n.t.Helper()
	var used uint64
	Eventually(n.t, Patience, func() error {
		conn, err := nats.Connect(n.URL())
		if err != nil {
			return err
		}
		defer conn.Close()
		js, _ := jetstream.New(conn) // It fails only for a bad option.
		account, err := js.AccountInfo(n.t.Context())
		if err == nil {
			used = account.Store
		}
		return err
	})
	for _, node := range append(peers, n) {
		node.Config.Account = fmt.Sprint("max_file: ", used+bytes)
		node.Reload()
	}
}

// StartCluster starts three servers that form a cluster. They tell clients of no other, so none gets round a proxy.
func StartCluster(t testing.TB, config NATSConfig) []*NATS {
	t.Helper()
	return StartClusterOf(t, 3, config)
}

// StartClusterOf is StartCluster with any number of servers.
func StartClusterOf(t testing.TB, size int, config NATSConfig) (nodes []*NATS) {
	t.Helper()
	var routes []string
	for range size {
		routes = append(routes, Addr(Port()))
	}
	for _, own := range routes {
		const cluster = `cluster { name: test, no_advertise: true, listen: %q, routes: ["nats://%s"] }`
		config.Rest = fmt.Sprintf(cluster, own, strings.Join(routes, `", "nats://`))
		nodes = append(nodes, StartNATSWith(t, config))
	}
	return nodes
}

// URLs returns the addresses of some servers as NATS_URL takes them.
func URLs(nodes []*NATS) string {
	var urls []string
	for _, n := range nodes {
		urls = append(urls, n.URL())
	}
	return strings.Join(urls, ",")
}
