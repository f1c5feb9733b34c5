// Package current answers requests for the latest results of the series that match a pattern.
//
// Any worker takes a request (service.go), and makes a page of what the partitions' owners answer (page.go).
package current

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"fleetfilter/internal/record"
)

// The limits of a request.
const (
	MostResults    = 1000
	LongestPattern = 2*record.MaxName + 1
	// longestRequest is room for the longest pattern and place, even if JSON escapes each byte of the pattern.
	longestRequest = 16 << 10
)

// Subject returns that of a pipeline's requests.
func Subject(pipeline record.Pipeline) string { return pipeline.Prefix(record.Query) + "current" }

// Request asks for a page.
type Request struct {
	Match string `json:"match"`
	After string `json:"after,omitempty"`
	Limit int    `json:"limit,omitempty"` // 0 stands for MostResults
}

// Page is the reply to a request.
type Page struct {
	Results []byte // as JSON, joined by commas
	Unknown int    // the series that are left out, because their last results came before an upgrade
	Next    string
}

// AppendJSON appends the page as subscribers get it.
func (p *Page) AppendJSON(b []byte) []byte {
	b = append(b, `{"results":[`...)
	b = append(b, p.Results...)
	b = append(b, ']')
	if p.Unknown > 0 {
		b = fmt.Appendf(b, `,"unknown":%d`, p.Unknown)
	}
	if p.Next != "" {
		b = record.AppendString(append(b, `,"next":`...), p.Next)
	}
	return append(b, '}')
}

func (p *Page) add(a *Answer) {
	if len(p.Results) == 0 {
		p.Results = a.Results
	} else if len(a.Results) > 0 {
		p.Results = slices.Concat(p.Results, []byte(","), a.Results)
	}
	p.Unknown += a.Unknown
}

// Refusal is an error with its code, which has the meaning that it has in HTTP.
type Refusal struct {
	Code int
	Text string
}

func (r Refusal) Error() string { return r.Text }

// The codes of refusals. Any other error counts as Unavailable.
const (
	BadRequest  = 400
	Outdated    = 409
	Busy        = 429
	Unavailable = 503
)

func badRequest(format string, args ...any) error {
	return Refusal{BadRequest, fmt.Sprintf(format, args...)}
}

// ParseRequest reads a request, and refuses keys that it does not know.
func ParseRequest(data []byte) (r Request, err error) {
	const example = `{"match":"plant1.>"}`
	if len(data) > longestRequest {
		return r, badRequest("the request is longer than %d bytes", longestRequest)
	}
	in := json.NewDecoder(bytes.NewReader(data))
	in.DisallowUnknownFields()
	err = in.Decode(&r)
	if err == nil && len(bytes.TrimSpace(data[in.InputOffset():])) > 0 {
		err = errors.New("something follows the object")
	}
	if err != nil {
		return r, badRequest("the request must be JSON such as %s, and may have after and limit (%.100s)", example, err)
	}
	return r, nil
}

// Check says why a request cannot be answered.
func (r *Request) Check() error {
	if err := record.CheckPattern(r.Match); err != nil {
		return badRequest("match is no pattern: %v", err)
	}
	if len(r.Match) > LongestPattern {
		return badRequest("match is longer than any name, which has at most %d bytes", LongestPattern)
	}
	if r.Limit < 0 || r.Limit > MostResults {
		return badRequest("limit must be from 1 to %d", MostResults)
	}
	return nil
}

// place is where a page starts. Pages go through the partitions one by one, and through each in the order of its keys.
type place struct {
	Generation int64  `json:"g"` // the time at which it took over
	Partition  int    `json:"p"`
	After      []byte `json:"k"`
}

func (p place) encode() string {
	text, _ := json.Marshal(p) // A place always encodes.
	return base64.RawURLEncoding.EncodeToString(text)
}

var errBadPlace = badRequest("after must be empty, or the value of next in the page before")

func parsePlace(text string) (p place, err error) {
	data, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || json.Unmarshal(data, &p) != nil || p.encode() != text {
		return p, errBadPlace
	}
	return p, nil
}

// Question is what the owner of one partition is asked. It goes between workers as JSON.
type Question struct {
	Generation int64
	Partition  int
	Match      string
	After      []byte // a key
	Limit      int
	Bytes      int // that the results may take
}

// Check says why a question cannot be answered. Any client of the account can send one.
func (q *Question) Check(partitions int) error {
	request := Request{Match: q.Match, Limit: q.Limit}
	if q.Partition < 0 || q.Partition >= partitions || q.Limit == 0 {
		return badRequest("the question is not one that workers ask")
	}
	return request.Check()
}

// Answer is one partition's part of a page.
type Answer struct {
	Results []byte `json:"-"` // as in a Page
	Count   int
	Unknown int
	HasMore bool
	Last    []byte // the key after which the rest comes
}
