// Package simulation runs the real filter stage and sink against models of JetStream and ClickHouse, in virtual time.
//
// Every request takes a seeded time and meets a seeded fate, and a director crashes and freezes workers and
// moves their leases. A seed nearly always gives the same run. It needs a bubble of testing/synctest for its clock.
//
// The models stand behind the interfaces broker.Server and sink.Database. The checker of the tests on real servers
// judges the outcome. pins_test.go puts the same questions to the models and to the real servers, and wants the same
// answers. The models have no retention, no cluster and no source stream, and so no groups across shards. Only the
// tests on real servers cover those, and the probing of the servers' mappings.
package simulation

import (
	"context"
	"errors"
	"hash/fnv"
	"math/rand/v2"
	"sync"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
)

// world is the servers, and what befalls the requests on their way to them.
type world struct {
	seed uint64

	// mu guards all below, and the processes' state. Only one goroutine runs at each virtual instant, or nearly so.
	mu        sync.Mutex
	jetStream *jetStream
	tables    *tables
	mishaps   float64 // the share of requests to which something happens
	tears     float64 // the share of batches that are torn
	history   uint64  // a hash of every request's time and kind
}

// dice returns the random numbers for one event. They depend on what it is and when,
// and not on a shared sequence, so goroutines that run at one instant can do so in any order.
func (w *world) dice(who, what string) *rand.Rand {
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(who + what))
	return rand.New(rand.NewPCG(w.seed^hash.Sum64(), uint64(time.Now().UnixNano())))
}

func upTo(dice *rand.Rand, limit time.Duration) time.Duration {
	return 1 + time.Duration(dice.Int64N(int64(limit)))
}

// process is one run of a worker, as the servers see it.
type process struct {
	world *world
	name  string
	*condition
}

type condition struct {
	isDead      bool
	frozenUntil time.Time
}

func (w *world) newProcess(name string) *process {
	return &process{world: w, name: name, condition: &condition{}}
}

// part returns the process under another name. Parts that ask the same at one instant must draw different times,
// or their order would be left to chance.
func (p *process) part(name string) *process {
	return &process{world: p.world, name: p.name + name, condition: p.condition}
}

var (
	errDead = errors.New("the process has crashed")
	// errNoAnswer is what a model returns where the real server stays silent.
	errNoAnswer = errors.New("no answer")
)

// awaitThaw holds a frozen process back. Its timers go on, but nothing that it does reaches a server.
func (p *process) awaitThaw() error {
	for {
		p.world.mu.Lock()
		isDead := p.isDead
		frozenFor := time.Until(p.frozenUntil)
		p.world.mu.Unlock()
		if isDead {
			return errDead
		}
		if frozenFor <= 0 {
			return nil
		}
		time.Sleep(frozenFor + upTo(p.world.dice(p.name, "thaw"), time.Millisecond))
	}
}

// fate is what happens to a request.
type fate int

const (
	served fate = iota
	slow
	requestLost
	replyLost
	servedAfterTimeout
	numFates
)

// request sends a request, which serve carries out at the server.
func request[T any](ctx context.Context, p *process, what string,
	serve func(*rand.Rand) (T, error)) (none T, err error) {
	w := p.world
	dice := w.dice(p.name, what)
	if err := errors.Join(ctx.Err(), p.awaitThaw()); err != nil {
		return none, err
	}
	arrive := func() (T, error) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.history += dice.Uint64() ^ uint64(time.Now().UnixNano())
		return serve(dice)
	}
	latency := upTo(dice, 4*time.Millisecond)
	outcome := w.drawFate(dice)
	if outcome == slow {
		latency = upTo(dice, broker.Timeout/2)
	}
	time.Sleep(latency)
	switch outcome {
	case served, slow:
		if answer, err := arrive(); err != errNoAnswer {
			return answer, err
		}
	case replyLost:
		_, _ = arrive()
	case servedAfterTimeout:
		time.AfterFunc(broker.Timeout+upTo(dice, latestArrival-broker.Timeout), func() { _, _ = arrive() })
	}
	health.Sleep(ctx, broker.Timeout)
	return none, context.DeadlineExceeded
}

// latestArrival bounds how long a request can be on its way. That is about as long as its sender takes to try again.
const latestArrival = broker.Timeout + 100*time.Millisecond

func (w *world) drawFate(dice *rand.Rand) fate {
	w.mu.Lock()
	defer w.mu.Unlock()
	if dice.Float64() >= w.mishaps {
		return served
	}
	return slow + fate(dice.IntN(int(numFates-slow)))
}
