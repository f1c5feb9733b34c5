package mqtt

import (
	"log/slog"
	"sync"
	"time"

	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/health"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
)

// rebirths is the Sparkplug nodes that are to be asked for their births, or have lately been. The zero value is ready.
type rebirths struct {
	mu      sync.Mutex
	byTopic map[string]*rebirth
}

type rebirth struct {
	isWanted bool
	askedAt  time.Time
	pause    time.Duration // before it is asked again
}

const (
	// A birth is costly to the node and to every host, so the pause doubles for a node that keeps needing one.
	shortestRebirthPause = 5 * time.Second
	longestRebirthPause  = 10 * time.Minute
	mostRebirths         = 100_000
	rebirthPeriod        = 250 * time.Millisecond
)

// hear takes note that a node's birth is wanted, or has come.
func (all *rebirths) hear(node string, isWanted bool) {
	topic, isNode := sparkplug.CommandTopic(node)
	if !isNode || len(node) > record.MaxName {
		return
	}
	all.mu.Lock()
	defer all.mu.Unlock()
	if known := all.byTopic[topic]; known != nil {
		known.isWanted = isWanted
		return
	}
	if all.byTopic == nil {
		all.byTopic = map[string]*rebirth{}
	}
	if isWanted && len(all.byTopic) < mostRebirths {
		all.byTopic[topic] = &rebirth{isWanted: true}
	}
}

// takeDue returns the command topics of the nodes that are to be asked now, and forgets those that have long been well.
func (all *rebirths) takeDue(now time.Time) (topics []string) {
	all.mu.Lock()
	defer all.mu.Unlock()
	for topic, r := range all.byTopic {
		switch sinceAsked := now.Sub(r.askedAt); {
		case r.isWanted && sinceAsked >= r.pause:
			*r = rebirth{askedAt: now, pause: min(max(2*r.pause, shortestRebirthPause), longestRebirthPause)}
			topics = append(topics, topic)
		case !r.isWanted && sinceAsked > 4*r.pause:
			delete(all.byTopic, topic)
		}
	}
	return topics
}

// ask sends the commands for as long as a session lasts.
func (all *rebirths) ask(s *session) {
	for health.Sleep(s.ctx, rebirthPeriod) {
		for _, topic := range all.takeDue(time.Now()) {
			// The specification wants a command at QoS 0, and not retained.
			// If one is lost, the node's next data shows that.
			command := outgoing{topic, sparkplug.RebirthCommand(time.Now())}
			if err := s.publish(s.ctx, command, manner{qos: 0, isRetained: false}); err == nil {
				slog.Info("asked a Sparkplug node for its births", "topic", topic)
				metrics.MQTTMessages.WithLabelValues("published").Inc()
			}
		}
	}
}
