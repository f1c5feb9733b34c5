package web

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/record"
)

const (
	maxBody   = 32 << 20  // after gzip is undone
	linesSize = 256 << 10 // of one message of line protocol; its readings stay within decode.MaxReadings
	writeTime = 30 * time.Second
)

// writing answers 204 only when the input stream has stored all that the route made of the body.
func (s *Server) writing(route func(r *request, body []byte) ([]*nats.Msg, error)) http.Handler {
	write := s.attached(func(w http.ResponseWriter, r *request) error {
		return limited(r, s.writes, writeTime, func() error {
			_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(writeTime))
			body, err := readBody(r.Request)
			if err != nil {
				return err
			}
			messages, err := route(r, body)
			if err == nil {
				err = store(r, messages)
			}
			if err == nil {
				w.WriteHeader(http.StatusNoContent)
			}
			return err
		})
	})
	return s.withIngestToken(write)
}

func (s *Server) withIngestToken(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case s.IngestToken == "":
			fail(w, problem{http.StatusNotFound, "this route is off until INGEST_TOKEN is set"})
		case !hasToken(r, s.IngestToken):
			fail(w, problem{http.StatusUnauthorized, "INGEST_TOKEN is needed, as a bearer token or a password"})
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func readBody(r *http.Request) (body []byte, err error) {
	in := io.LimitReader(r.Body, maxBody+1)
	switch encoding := strings.ToLower(r.Header.Get("Content-Encoding")); encoding {
	case "", "identity":
	case "gzip":
		in, err = gzip.NewReader(in)
		if err != nil {
			return nil, badRequest("the body is not gzip: %v", err)
		}
	default:
		return nil, problem{http.StatusUnsupportedMediaType, "Content-Encoding must be gzip or none"}
	}
	body, err = io.ReadAll(io.LimitReader(in, maxBody+1))
	if err != nil {
		return nil, badRequest("the body cannot be read: %v", err)
	} else if len(body) > maxBody {
		return nil, problem{http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is larger than %d bytes", maxBody)}
	}
	return body, nil
}

func store(r *request, messages []*nats.Msg) error {
	b := r.worker.Store()
	for _, m := range messages {
		if limit := int(b.Broker.Conn.MaxPayload()) - 256; len(m.Data) > limit {
			return problem{
				http.StatusRequestEntityTooLarge, fmt.Sprintf("a message or line is larger than %d bytes", limit),
			}
		}
	}
	for i, m := range messages {
		if err := b.Broker.PublishInput(r.Context(), m); err != nil {
			return fmt.Errorf("%d of %d parts are stored: %w", i, len(messages), err)
		}
	}
	return nil
}

func (r *request) message(sensor string, header nats.Header) (*nats.Msg, error) {
	m := &nats.Msg{Subject: r.worker.Store().Broker.Pipeline.Named(record.Raw, sensor), Header: header}
	if sensor == "" || len(record.Escape(sensor)) > record.MaxName {
		return nil, badRequest("the sensor's name must have 1 to %d bytes", record.MaxName)
	}
	if precision := precisionOf(r); precision != "" {
		header.Set(record.PrecisionHeader, precision)
		if decode.Precisions[precision] == 0 {
			return nil, badRequest("precision must be ns, us, ms, s, m or h")
		}
	}
	if strings.EqualFold(r.Header.Get(record.ClockHeader), "device") {
		header.Set(record.ClockHeader, "device")
	}
	return m, nil
}

// ingest takes any payload. Slashes in the sensor become dots, as they do in MQTT.
func (s *Server) ingest(r *request, body []byte) ([]*nats.Msg, error) {
	m, err := r.message(strings.ReplaceAll(r.PathValue("sensor"), "/", "."), nats.Header{})
	if err != nil {
		return nil, err
	}
	if format := r.Header.Get(record.FormatHeader); decode.IsFormat(format) {
		m.Header.Set(record.FormatHeader, format)
	} else if format != "" {
		return nil, badRequest("%s", decode.ReasonUnknownFormat.Text)
	}
	if contentType := decode.KnownContentType(r.Header.Get(record.ContentTypeHeader)); contentType != "" {
		m.Header.Set(record.ContentTypeHeader, contentType)
	}
	m.Data = body
	return []*nats.Msg{m}, nil
}
