package explain

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/record"
	"fleetfilter/internal/settings"
)

// Request says how a payload is taken to have come.
type Request struct {
	Subject, Topic string   // One of them is given.
	At             string   // the broker's time; empty means now
	Headers        []string // each a name, a colon and a value
	RulesFile      string
}

// Print reads the payload from standard input, and prints the records that it would give.
func (r *Request) Print(s *settings.Settings) error {
	pipeline := record.Pipeline(s.Pipeline)
	stored, err := inputMessage(pipeline, r.Subject, r.Topic)
	if err != nil {
		return err
	}
	m := decode.Message{Seq: 1, Received: time.Now().UnixNano()}
	m.Sensor, m.IsRaw = pipeline.Sensor(stored.Subject)
	if r.At != "" {
		m.Received, err = new(datetime.Parser).Instant([]byte(r.At), time.UTC, 0)
		if err != nil {
			return fmt.Errorf("--at: %w", err)
		}
	}
	for _, header := range r.Headers {
		name, value, _ := strings.Cut(header, ":")
		stored.Header[strings.TrimSpace(name)] = []string{strings.TrimSpace(value)}
	}
	m.SetHeaders(stored.Header)
	m.Payload, err = io.ReadAll(io.LimitReader(os.Stdin, 8*decode.MaxBytes))
	if err != nil {
		return err
	}
	for _, warning := range s.PatternWarnings() {
		fmt.Fprintln(os.Stderr, "warning:", warning)
	}
	return printRecords(&m, r.RulesFile, s.InputSubjects)
}
