package notify

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"text/template"

	"github.com/cespare/xxhash/v2"

	"fleetfilter/internal/record"
)

// Body is a template of the JSON that a webhook gets in the place of an event.
type Body struct {
	template *template.Template
	pipeline record.Pipeline
	secrets  []string // the words in it that are long enough to be a key
}

var longWord = regexp.MustCompile(`[\w-]{16,}`)

// ParseBody reads a template, and tries it on both states of an event.
func ParseBody(text string, pipeline record.Pipeline) (*Body, error) {
	b := &Body{pipeline: pipeline, secrets: longWord.FindAllString(text, -1)}
	if err := b.parse(text); err != nil {
		return nil, errors.New(without(b.secrets, err.Error()))
	}
	return b, nil
}

func (b *Body) parse(text string) (err error) {
	b.template, err = template.New("").Option("missingkey=error").Parse(text)
	if err != nil {
		return err
	}
	for _, isFiring := range []bool{true, false} {
		example := record.Event{Sensor: "a", Kind: "b", Detail: "c", IsFiring: isFiring, Value: math.NaN()}
		if _, err := b.render(&example); err != nil {
			return err
		}
	}
	return nil
}

// render escapes each text as the inside of a JSON string, so no name of a sensor can change the body's structure.
func (b *Body) render(e *record.Event) ([]byte, error) {
	escape := func(text string) string {
		quoted := record.AppendString(nil, text)
		return string(quoted[1 : len(quoted)-1])
	}
	series := record.SeriesName(e.Sensor, e.Field)
	identity := fmt.Sprintf("%q %q %q %q", b.pipeline, e.Kind, e.Sensor, e.Field)
	var body bytes.Buffer
	labels := e.Labels.Map()
	for name, value := range labels {
		labels[name] = escape(value)
	}
	err := b.template.Execute(&body, map[string]any{
		"labels":   labels,
		"pipeline": string(b.pipeline), "sensor": escape(e.Sensor), "field": escape(e.Field), "series": escape(series),
		"kind": escape(e.Kind), "state": e.State(), "detail": escape(e.Detail),
		"ts": string(record.AppendTime(nil, e.TS)), "received": string(record.AppendTime(nil, e.Received)),
		"value": string(record.AppendNumber(nil, e.Value)), "estimate": string(record.AppendNumber(nil, e.Estimate)),
		"seq": strconv.FormatUint(e.Seq, 10), "idx": strconv.FormatUint(uint64(e.Idx), 10),
		"key": fmt.Sprintf("%016x", xxhash.Sum64String(identity)),
	})
	if err == nil && !json.Valid(body.Bytes()) {
		err = errors.New(`it gives no valid JSON; a text goes between quotes, as in {"text":"{{.series}}"}`)
	}
	return body.Bytes(), err
}
