package record

import "time"

// Nothing arrives from a silent sensor, so the workers store a tick in the input stream to move the partitions' clocks.

// TickPeriod is the time between two ticks.
const TickPeriod = 2 * time.Second

// The payloads of a tick. Each starts with its version.
const (
	TickListening = `{"v":1}`
	TickCutOff    = `{"v":1,"cut_off":true}` // A way in is down or behind, so a sensor may not be heard.
)

const tickToken = "tick"

// TickSubject returns where ticks are published. It is one of the workers' own subjects, so no sensor has it.
func (p Pipeline) TickSubject() string { return p.Prefix(Worker) + tickToken }

// IsTick reports whether a subject is TickSubject.
func (p Pipeline) IsTick(subject string) bool {
	const rest = "." + Worker + "." + tickToken
	return len(subject) == len(p)+len(rest) && subject[len(p):] == rest && subject[:len(p)] == string(p)
}
