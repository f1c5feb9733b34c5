package testbed

import (
	"bytes"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strconv"
	"sync"
	"testing"
)

// The engine cannot run replicated tables. So a balancer plays two replicas in front of one real server, by rewriting
// queries: the tables call themselves replicated, and a replica that has not caught up finds no rows.
// Each rewrite keeps the query's length, so it works in either protocol.

// Balancer sends each connection, or each request of HTTP, to the other of two replicas.
type Balancer struct {
	NativePort, HTTPPort int

	mu       sync.Mutex
	turns    int
	isSynced [2]bool
	reads    int
}

// StartBalancer puts one before a server that has its tables.
func StartBalancer(t testing.TB, server *ClickHouse) *Balancer {
	t.Helper()
	Must(t, OpenDatabase(t, server.DSN).Exec(t.Context(), `CREATE VIEW IF NOT EXISTS t AS
		SELECT database, name, replaceRegexpOne(engine, '^MergeTree', 'ReplicatedMergeTree') AS engine, engine_full,
			as_select
		FROM system.tables`))
	b := &Balancer{NativePort: Port()}
	listener, err := net.Listen("tcp", Addr(b.NativePort))
	Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go b.serveNative(client, server.Port)
		}
	}()
	web := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(&url.URL{Scheme: "http", Host: Addr(server.HTTPPort)})
		b.rewriteRequest(r.Out)
	}})
	t.Cleanup(web.Close)
	b.HTTPPort = web.Listener.Addr().(*net.TCPAddr).Port
	return b
}

// Reads counts the queries for a pipeline's rows.
func (b *Balancer) Reads() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.reads
}

func (b *Balancer) nextReplica() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.turns++
	return b.turns % 2
}

func (b *Balancer) serveNative(client net.Conn, to int) {
	defer client.Close()
	server, err := net.Dial("tcp", Addr(to))
	if err != nil {
		return
	}
	replica := b.nextReplica()
	go forward(server, client, func(data []byte) bool {
		b.rewrite(data, replica)
		return true
	})
	forward(client, server, func([]byte) bool { return true })
}

func (b *Balancer) rewriteRequest(r *http.Request) {
	replica := b.nextReplica()
	if query := r.URL.Query(); query.Has("session_id") {
		query.Set("session_id", query.Get("session_id")+strconv.Itoa(replica)) // Each server has sessions of its own.
		r.URL.RawQuery = query.Encode()
	}
	if r.Body != nil {
		body, _ := io.ReadAll(r.Body) // The server refuses a body that is cut short.
		b.rewrite(body, replica)
		r.Body = io.NopCloser(bytes.NewReader(body))
	}
}

// rewrite lets a replica fall behind again as soon as it has answered one query.
func (b *Balancer) rewrite(data []byte, replica int) {
	replace := func(old, with string) bool {
		at := bytes.Index(data, []byte(old))
		if at >= 0 {
			copy(data[at:], with)
		}
		return at >= 0
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	replace("system.tables", "fleetfilter.t")
	if replace("SYSTEM SYNC REPLICA", "SET limit = 0 -- --") {
		b.isSynced[replica] = true
	}
	if !bytes.Contains(data, []byte("WHERE pipeline = ")) {
		return
	}
	b.reads++
	if !b.isSynced[replica] {
		replace("WHERE pipeline = ", "WHERE pipeline < ")
	}
	b.isSynced[replica] = false
}
