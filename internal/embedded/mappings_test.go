package embedded

import (
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
)

func TestStoredMappingsOpenAndAreWrittenAlike(t *testing.T) {
	const golden = "../state/testdata/v3/mappings.json"
	s, err := server.NewServer(&server.Options{DontListen: true, NoSigs: true})
	if err != nil {
		t.Fatal(err)
	}
	n := &NATS{server: s, mappingsPath: golden}
	want := map[string]string{"sensors.raw.>": "sensors.in.4.{{partition(8)}}.sensors.raw.>"}
	if err := n.loadMappings(); err != nil || !reflect.DeepEqual(n.mappings["sensors"], want) {
		t.Fatalf("got %v, %v", n.mappings, err)
	}
	n.mappingsPath = filepath.Join(t.TempDir(), mappingsFile)
	for _, mappings := range []map[string]string{{"a.>": "b.>"}, want} {
		if err := n.SetMappings("sensors", mappings); err != nil {
			t.Fatal(err)
		}
	}
	stored, _ := os.ReadFile(golden)
	if written, err := os.ReadFile(n.mappingsPath); string(written) != string(stored) {
		t.Errorf("got %s, %v", written, err)
	}
	if s.GlobalAccount().RemoveMapping("a.>") {
		t.Error("a mapping that was replaced is still in force")
	}
}
