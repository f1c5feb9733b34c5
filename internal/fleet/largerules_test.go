package fleet

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/record"
)

const fleetSize = 100_000

// largeRules has each list of the rules once with one entry for all sensors, and once with an entry for each.
var largeRules = map[string]string{
	"inputs":    "inputs:\n- {match: %q, time_field: t%.0s}\n",
	"rules":     "rules:\n- {match: \"%s.temp\", valid: [-40, 1%s]}\n",
	"wildcards": "rules:\n- {match: \"%s.*\", model: random-walk, q: 1, r: 1%s}\n",
	"alerts":    "alerts:\n- {name: hot, match: \"%s.temp\", above: 1%s}\n",
}

func sensorOfFleet(i int) string { return fmt.Sprintf("site%d.s%d", i%100, i) }

func rulesOfSize(list string, entries int) string {
	heading, entry, _ := strings.Cut(largeRules[list], "\n")
	if entries == 1 {
		return heading + "\n" + fmt.Sprintf(entry, "*.*", "00000")
	}
	var text strings.Builder
	text.WriteString(heading + "\n")
	for i := range entries {
		fmt.Fprintf(&text, entry, sensorOfFleet(i), fmt.Sprintf("%05d", i))
	}
	return text.String()
}

// sender feeds all series of a fleet in a fixed random order, so that few of them are in the processor's cache.
type sender struct {
	fleet    *Fleet
	sensors  []string
	payloads [][]byte
	sent     int
	line     []byte
}

func newSender(b *testing.B, rules string) *sender {
	rng := rand.New(rand.NewPCG(1, 1))
	s := &sender{fleet: New(Settings{Rules: parse(b, rules), HasEvents: true})}
	for range 1009 {
		s.payloads = append(s.payloads, fmt.Appendf(nil, `{"temp":%.2f}`, 20+rng.NormFloat64()))
	}
	// The second order is not the one in which the series were made, and so lie in memory.
	for range 2 {
		s.sensors = nil
		for _, i := range rng.Perm(fleetSize) {
			s.sensors = append(s.sensors, sensorOfFleet(i))
		}
		s.send(5 * fleetSize)
	}
	return s
}

func (s *sender) send(count int) time.Duration {
	began := time.Now()
	for range count {
		m := decode.Message{
			Sensor: s.sensors[s.sent%fleetSize], Payload: s.payloads[s.sent%len(s.payloads)],
			Received: int64(noon) + int64(s.sent)*1e4,
		}
		s.fleet.Process(&m, func(r *record.Record) { s.line = r.AppendJSON(s.line[:0]) })
		s.sent++
	}
	return time.Since(began)
}

// BenchmarkMessageUnderManyEntries lets two fleets take turns, so that the machine's other work slows both alike.
func BenchmarkMessageUnderManyEntries(b *testing.B) {
	const perTurn = 20_000
	for _, list := range []string{"inputs", "rules", "wildcards", "alerts"} {
		b.Run(list, func(b *testing.B) {
			one, many := newSender(b, rulesOfSize(list, 1)), newSender(b, rulesOfSize(list, fleetSize))
			var underOne, underMany time.Duration
			for b.Loop() {
				underOne += one.send(perTurn)
				underMany += many.send(perTurn)
			}
			b.ReportMetric(float64(underOne)/float64(b.N*perTurn), "ns/message-under-one")
			b.ReportMetric(float64(underMany)/float64(underOne), "ratio")
		})
	}
}

func BenchmarkParseRules(b *testing.B) {
	text := rulesOfSize("wildcards", fleetSize)
	for b.Loop() {
		parse(b, text)
	}
}
