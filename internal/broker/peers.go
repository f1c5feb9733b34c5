package broker

import (
	"errors"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
)

// Peers is a connection to each server that a broker knows: those of NATS_URL, and those that they have told it of.
// One that is lost is not made again until the next Connect. The zero value has none. One goroutine uses it.
type Peers struct {
	conns map[string]*nats.Conn // by URL
}

// Peer is one of those servers.
type Peer struct {
	Name string     // If it could not be reached, this is its address.
	Conn *nats.Conn // nil if it could not be reached
}

const dialTimeout = time.Second

// Connect returns the servers in the order of their names, and connects to those that it has no connection to.
// OnError hears what the servers complain of.
func (p *Peers) Connect(own *nats.Conn, onError nats.ErrHandler) []Peer {
	addresses := own.Servers()
	peers := make([]Peer, len(addresses))
	var dialling sync.WaitGroup
	for i, address := range addresses {
		dialling.Go(func() {
			conn := p.conns[address]
			if conn == nil || !conn.IsConnected() {
				conn, _ = dial(own, address, onError) // The worker's own connection says what is wrong with a login.
			}
			peers[i] = Peer{Name: hostOf(address), Conn: conn}
			if conn != nil {
				peers[i].Name = conn.ConnectedServerName()
			}
		})
	}
	dialling.Wait()
	kept := map[string]*nats.Conn{}
	for i, peer := range peers {
		if peer.Conn != nil {
			kept[addresses[i]] = peer.Conn
		}
	}
	for address, old := range p.conns {
		if kept[address] != old {
			old.Close()
		}
	}
	p.conns = kept
	slices.SortStableFunc(peers, func(a, b Peer) int { return strings.Compare(a.Name, b.Name) })
	// One server may be known under a name and under an address.
	return slices.CompactFunc(peers, func(a, b Peer) bool { return a.Name == b.Name })
}

// Close ends all connections.
func (p *Peers) Close() {
	for _, conn := range p.conns {
		conn.Close()
	}
	p.conns = nil
}

func hostOf(address string) string {
	if u, err := url.Parse(address); err == nil {
		return u.Host
	}
	return "a server"
}

// dial uses the login of another connection. Its list of servers leaves out one that stands in a URL, so that is put back.
func dial(own *nats.Conn, address string, onError nats.ErrHandler) (*nats.Conn, error) {
	target, err := url.Parse(address)
	if err != nil {
		return nil, errors.New("the address cannot be read")
	}
	if connected, err := url.Parse(own.ConnectedUrl()); err == nil {
		target.User = connected.User
	}
	options := append(connectionOptions(), nats.NoReconnect(), nats.Timeout(dialTimeout), nats.ErrorHandler(onError),
		withLoginOf(&own.Opts))
	return nats.Connect(target.String(), options...)
}

func withLoginOf(from *nats.Options) nats.Option {
	return func(to *nats.Options) error {
		to.User, to.Password, to.Token = from.User, from.Password, from.Token
		to.UserJWT, to.SignatureCB = from.UserJWT, from.SignatureCB
		to.Secure, to.TLSConfig = from.Secure, from.TLSConfig
		to.TLSCertCB, to.RootCAsCB = from.TLSCertCB, from.RootCAsCB
		return nil
	}
}
