package testbed

import (
	"bytes"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Proxy forwards a loopback port, and can cut connections, delay requests or swallow a reply.
type Proxy struct {
	Port    int
	trigger atomic.Pointer[[]byte]
	delay   atomic.Int64
	Dropped atomic.Int32 // replies swallowed

	mu    sync.Mutex
	conns []net.Conn
}

// StartProxy forwards a new port to another.
func StartProxy(t testing.TB, to int) *Proxy {
	t.Helper()
	p := &Proxy{Port: Port()}
	l, err := net.Listen("tcp", Addr(p.Port))
	Must(t, err)
	t.Cleanup(func() { _ = l.Close(); p.Cut() })
	go func() {
		for client, err := l.Accept(); err == nil; client, err = l.Accept() {
			go p.serve(client, to)
		}
	}()
	return p
}

// Cut closes every connection.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.conns {
		_ = c.Close()
	}
	p.conns = nil
}

// DropReplyTo lets the next request that holds text reach the server, and then
// cuts that connection with nothing more sent back.
func (p *Proxy) DropReplyTo(text string) { p.trigger.Store(new([]byte(text))) }

// Delay holds back whatever a client sends from now on, as a long way to the server does.
func (p *Proxy) Delay(d time.Duration) { p.delay.Store(int64(d)) }

func (p *Proxy) serve(client net.Conn, to int) {
	defer client.Close()
	server, err := net.Dial("tcp", Addr(to))
	if err != nil {
		return
	}
	defer server.Close()
	p.mu.Lock()
	p.conns = append(p.conns, client, server)
	p.mu.Unlock()
	var mute atomic.Bool
	go forward(server, client, func(data []byte) bool {
		time.Sleep(time.Duration(p.delay.Load()))
		trigger := p.trigger.Load()
		if trigger != nil && bytes.Contains(data, *trigger) && p.trigger.CompareAndSwap(trigger, nil) {
			mute.Store(true)
			time.AfterFunc(500*time.Millisecond, func() { _ = client.Close(); p.Dropped.Add(1) })
		}
		return true
	})
	forward(client, server, func([]byte) bool { return !mute.Load() })
}

func forward(to, from net.Conn, pass func([]byte) bool) {
	defer to.Close()
	for buf := make([]byte, 64<<10); ; {
		n, err := from.Read(buf)
		if err != nil {
			return
		}
		if pass(buf[:n]) {
			_, _ = to.Write(buf[:n]) // a failure shows at the other direction's read
		}
	}
}
