package rules

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
)

func folderWith(t *testing.T, files map[string]string) string {
	folder := t.TempDir()
	for name, text := range files {
		path := filepath.Join(folder, name)
		if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, []byte(text), 0o600) != nil {
			t.Fatal("cannot write", name)
		}
	}
	return folder
}

const probeProto = `syntax = "proto3"; package farm; import "common/unit.proto";
message Probe { float temp = 1; Unit unit = 2; }`

func TestASchemaIsStoredWithTheRules(t *testing.T) {
	folder := folderWith(t, map[string]string{
		"rules.yaml":            "inputs: [{match: a, schema: api/v1/probe.proto}] # no line end",
		"compiled.yaml":         "inputs: [{match: a, format: protobuf, schema: probe.pb, message: farm.Probe}]",
		"api/v1/probe.proto":    "\uFEFF" + probeProto,
		"api/common/unit.proto": `syntax = "proto3"; package farm; message Unit { string name = 1; }`,
	})
	load := func(name string) *Set {
		set, err := Load(filepath.Join(folder, name))
		if err != nil {
			t.Fatal(err)
		}
		return set
	}
	set := load("rules.yaml")
	compiled, _ := (&schemas{folder: folder}).compile(filepath.Join(folder, "api/v1/probe.proto"))
	encoded, _ := proto.Marshal(compiled)
	_ = os.WriteFile(filepath.Join(folder, "probe.pb"), encoded, 0o600)
	if load("rules.yaml").Hash() != set.Hash() || load("compiled.yaml").Input("a").Schema.Name() != "Probe" {
		t.Error("a schema is not loaded the same way twice")
	}
	changed := strings.Replace(probeProto, "temp", "humidity", 1)
	_ = os.WriteFile(filepath.Join(folder, "api/v1/probe.proto"), []byte(changed), 0o600)
	stored, err := Parse(set.Text)
	if err != nil || stored.Text != set.Text || stored.Input("a").Schema.Fields().ByName("temp") == nil {
		t.Errorf("the stored rules do not give the first schema: %v", err)
	}
	if load("rules.yaml").Hash() == set.Hash() {
		t.Error("a changed schema leaves the hash as it was")
	}
}

func TestMistakesAboutSchemasAreNamed(t *testing.T) {
	for keys, want := range map[string]string{
		"format: avro":                      "must be cbor or protobuf",
		"format: protobuf":                  "schema is missing",
		"format: cbor, schema: two.proto":   "is for protobuf",
		"schema: absent.proto":              "no such file",
		"schema: two.proto":                 "the schema has A, B",
		"schema: two.proto, message: C":     "the schema has A, B",
		"schema: broken.proto":              "broken.proto:1:",
		"schema: lonely.proto":              "common/unit.proto",
		"schema: rules.yaml":                "no descriptor set",
		"schema: empty.pb":                  "no descriptor set",
		"schema: huge.proto, message: Huge": "larger than",
	} {
		folder := folderWith(t, map[string]string{
			"rules.yaml": "inputs: [{match: a, " + keys + "}]", "lonely.proto": probeProto, "empty.pb": "",
			"two.proto": `syntax = "proto3"; message A {} message B {}`, "broken.proto": "message {",
			"huge.proto": strings.Repeat(" ", mostSchemaBytes+1),
		})
		if _, err := Load(filepath.Join(folder, "rules.yaml")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %q", keys, err, want)
		}
	}
}
