package shards

import (
	"context"
	"errors"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
)

// A mapping is part of each server's own configuration, which no client can read. So the prober connects to every
// server that it knows, and has each trace what it would do with some readings. Nothing is delivered or stored.

const (
	// probesPerPattern makes it unlikely that a mapping with another number of partitions agrees on them all.
	probesPerPattern = 16
	probeTimeout     = time.Second
)

// prober keeps a connection to each server.
type prober struct {
	broker *broker.Broker
	conns  map[string]*nats.Conn // by URL
}

// finding is what a server does with the probes.
type finding struct {
	server   string
	mappedTo map[string]string // by the subject of a probe; empty if the server leaves that as it is
	err      error             // why it could not be asked
}

// fits reports whether the server sends all probes to a generation's streams.
func (f finding) fits(b *broker.Broker, shape broker.Shape, g broker.Generation) bool {
	for _, subject := range probeSubjects(b.Pipeline, shape) {
		want := ""
		if g.IsSharded() {
			want = b.In(broker.Shard{Generation: g}).PartitionPrefix(record.PartitionOf(subject, shape.Partitions)) + subject
		}
		if f.mappedTo[subject] != want {
			return false
		}
	}
	return true
}

func probeSubjects(pipeline record.Pipeline, shape broker.Shape) (subjects []string) {
	for _, pattern := range inputPatterns(pipeline, shape) {
		for i := range probesPerPattern {
			tokens := strings.Split(pattern, ".")
			for at, token := range tokens {
				name := "probe" + strconv.Itoa(i*len(tokens)+at)
				switch token {
				case "*":
					tokens[at] = name
				case ">":
					tokens[at] = name + strings.Repeat(".more", i%3)
				}
			}
			subjects = append(subjects, strings.Join(tokens, "."))
		}
	}
	return slices.Compact(subjects)
}

// probe asks all servers at once, and returns their findings in the order of their names.
func (p *prober) probe(ctx context.Context, shape broker.Shape) []finding {
	subjects := probeSubjects(p.broker.Pipeline, shape)
	addresses := p.broker.Conn.Servers()
	findings := make([]finding, len(addresses))
	conns := make([]*nats.Conn, len(addresses))
	var asking sync.WaitGroup
	for i, address := range addresses {
		asking.Go(func() {
			f := &findings[i]
			f.server = hostOf(address)
			conns[i], f.err = p.connect(address)
			if f.err == nil {
				f.server = conns[i].ConnectedServerName()
				f.mappedTo, f.err = trace(ctx, conns[i], subjects)
			}
		})
	}
	asking.Wait()
	p.keep(addresses, conns)
	slices.SortFunc(findings, func(a, b finding) int { return strings.Compare(a.server, b.server) })
	// One server may be known under a name and under an address.
	return slices.CompactFunc(findings, func(a, b finding) bool { return a.server == b.server })
}

func hostOf(address string) string {
	if u, err := url.Parse(address); err == nil {
		return u.Host
	}
	return "a server"
}

// connect uses the worker's own login. The list of servers leaves out one that stands in a URL, so that is put back.
func (p *prober) connect(address string) (*nats.Conn, error) {
	if conn := p.conns[address]; conn != nil && conn.IsConnected() {
		return conn, nil
	}
	target, err := url.Parse(address)
	if err != nil {
		return nil, errors.New("its address cannot be read")
	}
	own := p.broker.Conn
	if connected, err := url.Parse(own.ConnectedUrl()); err == nil {
		target.User = connected.User
	}
	options := nats.GetDefaultOptions()
	options.Url = target.String()
	options.Name = "fleetfilter probe"
	options.AllowReconnect = false
	options.Timeout = probeTimeout
	options.AsyncErrorCB = func(*nats.Conn, *nats.Subscription, error) {} // A probe that is refused shows in its trace.
	copyLogin(&options, &own.Opts)
	return options.Connect()
}

func copyLogin(to, from *nats.Options) {
	to.User, to.Password, to.Token = from.User, from.Password, from.Token
	to.UserJWT, to.SignatureCB = from.UserJWT, from.SignatureCB
	to.Secure, to.TLSConfig = from.Secure, from.TLSConfig
	to.TLSCertCB, to.RootCAsCB = from.TLSCertCB, from.RootCAsCB
}

// keep closes the connections that are no longer of use.
func (p *prober) keep(addresses []string, conns []*nats.Conn) {
	for _, old := range p.conns {
		if !slices.Contains(conns, old) {
			old.Close()
		}
	}
	p.conns = map[string]*nats.Conn{}
	for i, conn := range conns {
		if conn != nil {
			p.conns[addresses[i]] = conn
		}
	}
}

func (p *prober) close() { p.keep(nil, nil) }
