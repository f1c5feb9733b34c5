package worker

import (
	"encoding/json"
	"fmt"
	"testing"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// FuzzQuery wants every query that a worker accepts to get an answer within its own limits.
func FuzzQuery(f *testing.F) {
	set, err := rules.Parse("groups: [{match: '*', name: all, model: fuse, of: [a, b]}]\n" +
		"rules: [{match: '>', model: ema, alpha: 1}]\nalerts: [{name: high, match: '>', above: 1}]")
	if err != nil {
		f.Fatal(err)
	}
	series := fleet.New(fleet.Settings{Rules: set, HasEvents: true})
	for i := range 20 {
		m := decode.Message{Sensor: fmt.Sprint("s", i), Payload: fmt.Appendf(nil, `{"a":%d,"b":null}`, i)}
		series.Process(&m, func(*record.Record) {})
	}
	for _, seed := range []string{
		`{"Limit":5,"MostActive":-1}`, `{"Limit":-1,"MostActive":5}`, `{"MostActive":9223372036854775807}`, `null`,
		`{"Limit":1,"Only":{"sensor":"s3","field":"all"}}`, `{"MostActive":3,"Only":{"sensor":"s3","field":"a"}}`,
		`{"Limit":3,"Sort":"error","Descending":true,"After":{"sensor":"s1","rank":1e308},"Now":-9223372036854775808}`,
		`{"Limit":200,"Flag":"alert","Search":"S1"}`, `{"Limit":1,"CountsRules":true}`, `{"MostActive":2}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		q, err := parseQuery(data)
		if err != nil {
			return
		}
		var page listing.Page
		page.Merge(series.List(q), q)
		page.Merge(series.List(q), q)
		if _, err := json.Marshal(page); err != nil || len(page.Rows) > q.Limit || len(page.Active) > q.MostActive {
			t.Errorf("%d rows and %d events (%v)", len(page.Rows), len(page.Active), err)
		}
	})
}
