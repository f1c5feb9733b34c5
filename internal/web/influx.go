package web

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/record"
)

// This file answers as much of InfluxDB's API as its clients need in order to write.

// precisionWords are InfluxDB 3's names for the units of time. Under auto, the size of a time tells its unit.
var precisionWords = map[string]string{
	"auto": "", "second": "s", "millisecond": "ms", "microsecond": "us", "nanosecond": "ns",
}

func precisionOf(r *request) string {
	given := cmp.Or(r.param("precision"), r.Header.Get(record.PrecisionHeader))
	if unit, isWord := precisionWords[given]; isWord {
		return unit
	}
	return given
}

// writeLines takes InfluxDB line protocol. The database or bucket is the sensor.
func (s *Server) writeLines(r *request, body []byte) (messages []*nats.Msg, err error) {
	like, err := r.message(cmp.Or(r.param("bucket"), r.param("db"), "influx"), nats.Header{
		record.FormatHeader: {decode.FormatLines},
	})
	if err != nil {
		return nil, err
	}
	size := min(linesSize, int(r.worker.Store().Broker.Conn.MaxPayload())/2)
	for len(bytes.TrimSpace(body)) > 0 {
		end := endOfPoints(body, size)
		messages = append(messages, &nats.Msg{Subject: like.Subject, Header: like.Header, Data: body[:end]})
		body = body[end:]
	}
	return messages, nil
}

// endOfPoints returns the end of the first points that make up at least size bytes. A string may hold line ends.
func endOfPoints(body []byte, size int) (end int) {
	for end < min(size, len(body)) {
		rest := bytes.TrimLeft(body[end:], " \t\r\n")
		length, _ := decode.PointEnd(rest)
		end = min(len(body)-len(rest)+length+1, len(body))
	}
	return end
}

// influxVersion is that of the release of InfluxDB which first had both write routes. Clients read it from a ping.
const influxVersion = "1.8.0"

func setInfluxVersion(w http.ResponseWriter) {
	w.Header().Set("X-Influxdb-Version", influxVersion)
	w.Header().Set("X-Influxdb-Build", "fleetfilter")
}

func influxPing(w http.ResponseWriter, _ *http.Request) {
	setInfluxVersion(w)
	w.WriteHeader(http.StatusNoContent)
}

func (s *Server) influxHealth(w http.ResponseWriter, _ *http.Request) {
	setInfluxVersion(w)
	answer := map[string]any{
		"name": "fleetfilter", "status": "pass", "message": "ready for writes", "checks": []string{},
		"version": influxVersion,
	}
	w.Header().Set("Content-Type", "application/json")
	if attached := s.worker.Load(); attached == nil || !attached.Store().Broker.Conn.IsConnected() {
		answer["status"] = "fail"
		answer["message"] = "NATS cannot be reached"
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	_ = json.NewEncoder(w).Encode(answer) // A client that has gone needs no answer.
}

// influxQuery answers the statements with which clients make sure of their database. Any name is one already.
func (s *Server) influxQuery(w http.ResponseWriter, r *http.Request) {
	setInfluxVersion(w)
	const longestForm = 64 << 10
	r.Body = http.MaxBytesReader(w, r.Body, longestForm)
	result := map[string]any{"statement_id": 0}
	statement := strings.ToUpper(strings.Join(strings.Fields(r.FormValue("q")), " "))
	switch {
	case strings.HasPrefix(statement, "CREATE DATABASE "): // An empty result says that it has worked.
	case strings.TrimSuffix(statement, ";") == "SHOW DATABASES":
		database := cmp.Or(r.FormValue("db"), "influx")
		result["series"] = []any{
			map[string]any{"name": "databases", "columns": []string{"name"}, "values": [][]string{{database}}},
		}
	default:
		fail(w, badRequest("only CREATE DATABASE and SHOW DATABASES are answered; query the results in ClickHouse"))
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(map[string]any{"results": []any{result}})
}
