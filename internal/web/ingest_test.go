package web_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/decode"
	"fleetfilter/internal/record"
	"fleetfilter/internal/web"
	. "fleetfilter/test/testbed"
)

const mayWrite = "Authorization: Bearer write"

func zipped(t *testing.T, text string) string {
	t.Helper()
	var buffer bytes.Buffer
	writer := gzip.NewWriter(&buffer)
	_, err := writer.Write([]byte(text))
	Must(t, err)
	Must(t, writer.Close())
	return buffer.String()
}

func TestAWriteIsConfirmedAndTheStreamHasItAlready(t *testing.T) {
	t.Parallel()
	s := listen(t, web.Config{IngestToken: "write"})
	p := s.attach(t, noDatabase)
	for _, c := range []struct {
		path, sent, header        string
		sensor, format, precision string
	}{
		{path: "/ingest/kitchen/temp", sent: "1", sensor: "kitchen.temp"},
		{path: "/ingest/a%20b/%3E", sent: "2", sensor: "a%20b.%3E"},
		{path: "/ingest/packed", sent: "3", header: "Content-Encoding: gzip", sensor: "packed"},
		{path: "/write", sent: "air t=4", sensor: "influx", format: decode.FormatLines},
		{path: "/write?db=lab", sent: "air t=5", sensor: "lab", format: decode.FormatLines},
		{
			path: "/api/v2/write?bucket=site&precision=s", sent: "air t=6 1780315140",
			sensor: "site", format: decode.FormatLines, precision: "s",
		},
	} {
		body := c.sent
		headers := []string{mayWrite}
		if c.header != "" {
			body = zipped(t, body)
			headers = append(headers, c.header)
		}
		s.do(t, http.MethodPost, c.path, body, headers...).want(t, http.StatusNoContent, "")
		stored, err := p.Last(t.Context(), p.Input, "sensors.part.*.sensors.raw."+c.sensor)
		Must(t, err)
		Must(t, Unless(stored != nil, "%s has stored nothing for %s", c.path, c.sensor))
		equal(t, "the payload", string(stored.Data), c.sent)
		equal(t, "the format", stored.Header.Get(record.FormatHeader), c.format)
		equal(t, "the precision", stored.Header.Get(record.PrecisionHeader), c.precision)
	}
}

func TestALongBodyOfLinesIsCutBetweenLinesAndStoredInOrder(t *testing.T) {
	t.Parallel()
	s := listen(t, web.Config{IngestToken: "write"})
	p := s.attach(t, noDatabase)
	var body strings.Builder
	for i := range 600 {
		fmt.Fprintf(&body, "air t=%d,note=%q\n", i, strings.Repeat("x", 2000))
	}
	s.do(t, http.MethodPost, "/write", body.String(), mayWrite).want(t, http.StatusNoContent, "")
	var stored []byte
	for _, m := range p.Inputs() {
		Must(t, Unless(bytes.HasSuffix(m.Data, []byte("\n")), "message %d ends within a line", m.Seq))
		stored = append(stored, m.Data...)
	}
	Must(t, Unless(string(stored) == body.String(), "the %d bytes stored are not the body", len(stored)))
}

func TestABadWriteIsRefusedAndStoresNothing(t *testing.T) {
	t.Parallel()
	s := listen(t, web.Config{IngestToken: "write"})
	p := s.attach(t, noDatabase)
	const gzipped = "Content-Encoding: gzip"
	tooLarge := strings.Repeat("1", int(p.Conn.MaxPayload()))
	for _, c := range []struct {
		path, body, header string
		status             int
		text               string
	}{
		{"/ingest/a", "1", "Authorization: Bearer wrong", http.StatusUnauthorized, "INGEST_TOKEN"},
		{"/ingest/a", "1", "Host: other.example", http.StatusForbidden, "HTTP_HOSTS"},
		{"/ingest/", "1", mayWrite, http.StatusBadRequest, "name"},
		{"/ingest/" + strings.Repeat("a", record.MaxName+1), "1", mayWrite, http.StatusBadRequest, "name"},
		{"/write?precision=days", "air t=1", mayWrite, http.StatusBadRequest, "precision"},
		{"/ingest/a", "1", record.FormatHeader + ": xml", http.StatusBadRequest, record.FormatHeader},
		{"/ingest/a", "1", "Content-Encoding: br", http.StatusUnsupportedMediaType, "gzip"},
		{"/ingest/a", "1", gzipped, http.StatusBadRequest, "not gzip"},
		{"/ingest/a", zipped(t, "12345")[:15], gzipped, http.StatusBadRequest, "cannot be read"},
		{"/write", zipped(t, strings.Repeat("\n", 32<<20+1)), gzipped, http.StatusRequestEntityTooLarge, "body"},
		{"/ingest/a", tooLarge, mayWrite, http.StatusRequestEntityTooLarge, "larger"},
		{"/write", strings.Repeat("air t=1\n", 40_000) + tooLarge, mayWrite, http.StatusRequestEntityTooLarge, "line"},
	} {
		s.do(t, http.MethodPost, c.path, c.body, mayWrite, c.header).want(t, c.status, c.text)
	}
	equal(t, "messages stored", len(p.Messages(p.Input)), 0)
}

func TestTheStreamIsFullAndAWriteIsNotConfirmed(t *testing.T) {
	t.Parallel()
	s := listen(t, web.Config{IngestToken: "write"})
	p := s.attach(t, noDatabase)
	_, err := p.Ensure(t.Context(), func(shape *broker.Shape, _ bool) { shape.MaxBytes = 100_000 })
	Must(t, err)
	refusal := s.do(t, http.MethodPost, "/ingest/a", strings.Repeat("1", 200_000), mayWrite)
	refusal.want(t, http.StatusServiceUnavailable, "0 of 1 parts are stored")
}
