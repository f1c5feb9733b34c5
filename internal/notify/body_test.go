package notify

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"fleetfilter/internal/record"
)

func TestTheRecipesOfTheDocsKeepANameAsText(t *testing.T) {
	page, err := os.ReadFile("../../docs/events.md")
	if err != nil {
		t.Fatal(err)
	}
	recipes := regexp.MustCompile(`WEBHOOK_BODY='([^']+)'`).FindAllStringSubmatch(string(page), -1)
	wants := []string{"type:plain_text", "type:TextRun", "event_action:resolve"}
	if len(recipes) != len(wants) {
		t.Fatalf("%d recipes", len(recipes))
	}
	e := &record.Event{Sensor: `a", "text": "\`, Field: "{{.kind}}\n", Kind: "high", Detail: "it is back"}
	for i, recipe := range recipes {
		body, err := ParseBody(recipe[1], "sensors")
		if err != nil {
			t.Fatal(err)
		}
		var got any
		text, err := body.render(e)
		if err != nil || json.Unmarshal(text, &got) != nil {
			t.Fatalf("%s (%v)", text, err)
		}
		shown := fmt.Sprint(got)
		if !strings.Contains(shown, e.Sensor+"."+e.Field+": high") || !strings.Contains(shown, wants[i]) {
			t.Errorf("got %s", text)
		}
	}
}

func TestAMistakeInABodyIsNamed(t *testing.T) {
	for text, want := range map[string]string{
		`{"a": {{.series}}}`:                 "no valid JSON",
		`{"a": "{{.sensors}}"}`:              `"sensors"`,
		`{"a": "{{if .state}}"}`:             "unexpected EOF",
		`{{hush_hush_hush_hush}}`:            "not defined",
		`{{if eq .state "firing"}}{}{{end}}`: "no valid JSON",
	} {
		_, err := ParseBody(text, "sensors")
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%s gives %v", text, err)
		}
	}
}
