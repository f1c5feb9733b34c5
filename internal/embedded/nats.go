// Package embedded runs the built-in servers: NATS in this process, and ClickHouse in a child.
package embedded

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"strconv"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// NATSOptions configures the built-in NATS server.
type NATSOptions struct {
	Host                  string
	Port, MQTTPort        int // MQTT is off at 0
	User, Password, Token string
}

// NATS is a running built-in NATS server.
type NATS struct {
	server       *server.Server
	mappings     map[string]map[string]string // as in storedMappings
	mappingsPath string
}

// StartNATS starts a server with its files in the folder.
func (d *DataDir) StartNATS(o NATSOptions) (*NATS, error) {
	if !IsLoopback(o.Host) && o.Password == "" && o.Token == "" {
		return nil, errors.New("NATS_HOST is beyond loopback, so set NATS_TOKEN, or NATS_USER and NATS_PASSWORD")
	}
	err := errors.Join(checkPort(o.Host, o.Port, "NATS_PORT"), checkPort(o.Host, o.MQTTPort, "MQTT_PORT"))
	if err != nil {
		return nil, err
	}
	s, err := server.NewServer(&server.Options{
		ServerName: "fleetfilter", Host: o.Host, Port: o.Port, NoSigs: true,
		Username: o.User, Password: o.Password, Authorization: o.Token,
		JetStream: true, StoreDir: filepath.Join(d.path, "nats"),
		MQTT: server.MQTTOpts{Host: o.Host, Port: o.MQTTPort, Token: o.Token},
	})
	if err != nil {
		return nil, fmt.Errorf("the built-in NATS: %w", err)
	}
	n := &NATS{server: s, mappingsPath: filepath.Join(d.path, mappingsFile)}
	if err := n.loadMappings(); err != nil {
		return nil, err
	}
	fatal := make(chan string, 1)
	s.SetLogger(natsLogger{fatal}, false, false)
	s.Start()
	if err := awaitReady(s, fatal); err != nil {
		s.Shutdown()
		return nil, err
	}
	host := o.Host
	if ip := net.ParseIP(host); ip != nil && ip.IsUnspecified() {
		host = "127.0.0.1"
	}
	d.servers.NATS = "nats://" + net.JoinHostPort(host, strconv.Itoa(o.Port))
	d.servers.User = o.User
	d.servers.Password = o.Password
	d.servers.Token = o.Token
	return n, nil
}

// awaitReady has no time limit, since a server may take long to recover its streams.
func awaitReady(s *server.Server, fatal <-chan string) error {
	for {
		isReady := s.ReadyForConnections(100 * time.Millisecond)
		select {
		case cause := <-fatal:
			return errors.New("the built-in NATS did not start: " + cause)
		default:
		}
		if isReady {
			return nil
		}
	}
}

// InProcessConn connects a client of this process, with no socket.
func (n *NATS) InProcessConn() (net.Conn, error) { return n.server.InProcessConn() }

// Stop shuts the server down, and waits for its files to be closed.
func (n *NATS) Stop() {
	n.server.Shutdown()
	n.server.WaitForShutdown()
}

// IsLoopback reports whether only this machine can reach a listener on host.
func IsLoopback(host string) bool {
	ip := net.ParseIP(host)
	return host == "localhost" || ip != nil && ip.IsLoopback()
}

func checkPort(host string, port int, setting string) error {
	if port == 0 {
		return nil
	}
	l, err := net.Listen("tcp", net.JoinHostPort(host, strconv.Itoa(port)))
	if err != nil {
		return fmt.Errorf("port %d is in use or not allowed; set %s to another (%w)", port, setting, err)
	}
	return l.Close()
}

// natsLogger passes on the server's warnings and errors.
type natsLogger struct{ fatal chan<- string }

func (natsLogger) Noticef(string, ...any) {}
func (natsLogger) Debugf(string, ...any)  {}
func (natsLogger) Tracef(string, ...any)  {}

func (natsLogger) Warnf(format string, v ...any) {
	slog.Debug("built-in NATS: " + fmt.Sprintf(format, v...))
}

func (natsLogger) Errorf(format string, v ...any) {
	slog.Warn("built-in NATS: " + fmt.Sprintf(format, v...))
}

func (l natsLogger) Fatalf(format string, v ...any) {
	select {
	case l.fatal <- fmt.Sprintf(format, v...):
	default:
	}
}
