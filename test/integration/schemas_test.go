package integration

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/watch"
	. "fleetfilter/test/testbed"
)

func schemaOf(t *testing.T, name string) *jsonschema.Schema {
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	schema, err := compiler.Compile(filepath.Join(Root(), "schemas", name+".schema.json"))
	Must(t, err)
	return schema
}

func TestTheSchemasOfTheRecordsHaveExactlyTheKeysOfRealOutput(t *testing.T) {
	t.Parallel()
	p := NewOn(t, StartNATSWith(t, NATSConfig{Mappings: MappingFor(2)}), noDatabase, "SHARDS=2",
		"RULES_FILE="+File(t, "rules.yaml", `inputs: [{match: a, switches: true}]
conversions: [{match: a.t, formula: 2 * x, unit: kg}]
rules: [{match: a.w, wrap: 360}]
alerts: [{name: high, match: a.t, above: 5, judge: value, labels: {a: b}}]`))
	p.Worker()
	for _, payload := range []string{`{"t":{"value":9,"variance":1},"w":3,"on":true}`, `{"t":1}`, "null", "rubbish"} {
		p.Send("a", payload)
	}
	p.Drain()
	for name, kind := range map[string]string{"result": ".filtered.", "event": ".event.", "rejection": ".rejected."} {
		schema, keys := schemaOf(t, name), map[string]any{}
		for _, m := range slices.Concat(p.Messages("SENSORS_OUT_0OF2"), p.Messages("SENSORS_OUT_1OF2")) {
			if strings.Contains(m.Subject, kind) {
				value, err := jsonschema.UnmarshalJSON(bytes.NewReader(m.Data))
				Must(t, err)
				Must(t, schema.Validate(value))
				maps.Copy(keys, value.(map[string]any))
			}
		}
		Equal(t, "the keys of "+name, slices.Sorted(maps.Keys(keys)), slices.Sorted(maps.Keys(schema.Properties)))
	}
}

// validateRules reads YAML as an editor does, to which a date is text.
func validateRules(t *testing.T, schema *jsonschema.Schema, text string) error {
	var plain any
	Must(t, yaml.Unmarshal([]byte(strings.ReplaceAll(text, ".inf", "1e9")), &plain))
	asJSON, err := json.Marshal(plain)
	Must(t, err)
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(asJSON))
	Must(t, err)
	return schema.Validate(value)
}

func TestTheSchemaOfTheRulesTakesEveryExampleInTheManual(t *testing.T) {
	t.Parallel()
	schema := schemaOf(t, "rules")
	pages, _ := filepath.Glob(filepath.Join(Root(), "docs", "*.md"))
	examples := 0
	for _, page := range pages {
		text, err := os.ReadFile(page)
		Must(t, err)
		for _, block := range codeBlock.FindAllStringSubmatch(string(text), -1) {
			if _, err := rules.Parse(block[2]); block[1] == "yaml" && err == nil {
				Must(t, validateRules(t, schema, block[2]))
				examples++
			}
		}
	}
	Must(t, Unless(examples >= 10, "only %d examples were found", examples))
	Must(t, validateRules(t, schema, "rules: [{match: a, mute: ["+strings.Join(watch.BuiltInNames(), ", ")+"]}]"))
	for _, wrong := range []string{
		"rule: []", "rules: [{match: a, q: 1}]", "rules: [{match: a, model: ema}]", "rules: [{match: a, gate: -1}]",
		"alerts: [{name: a, match: a}]", "alerts: [{name: a, match: a, above: 1, for: 5}]",
		"groups: [{name: a, model: rate, of: b, horizon: 1h}]",
	} {
		_, err := rules.Parse(wrong)
		Must(t, Unless(err != nil && validateRules(t, schema, wrong) != nil, "%s is taken", wrong))
	}
}

// The parser lists an entry's keys when it meets one that it does not know.
func TestTheSchemaOfTheRulesHasTheKeysThatTheParserTakes(t *testing.T) {
	t.Parallel()
	schema := schemaOf(t, "rules")
	models := map[string][]string{
		"inputs": {""}, "conversions": {""}, "alerts": {""},
		"groups": strings.Fields("track fuse pid state-space formula rate meter forecast"),
	}
	for _, family := range kalman.Families {
		models["rules"] = append(models["rules"], family.Name)
	}
	for list, names := range models {
		entry := schema.Properties[list].Items.(*jsonschema.Schema).Ref
		var all []string
		for i, model := range names {
			_, err := rules.Parse(list + ": [{unknown: 1" + strings.TrimSuffix(", model: "+model, ", model: ") + "}]")
			_, listed, _ := strings.Cut(err.Error(), " takes ")
			keys := strings.Split(listed, ", ")
			all = append(all, keys...)
			for key := range entry.Properties {
				isTaken := model == "" || entry.AllOf[i].Then.PropertyNames.Validate(key) == nil
				equal(t, list+" "+model+" "+key, isTaken, slices.Contains(keys, key))
			}
		}
		slices.Sort(all)
		Equal(t, "the keys of "+list, slices.Sorted(maps.Keys(entry.Properties)), slices.Compact(all))
	}
}
