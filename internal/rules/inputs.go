package rules

import (
	"fmt"
	"strings"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// inputParser reads the inputs of one file.
type inputParser struct {
	schemas *schemas
	zones   map[string]*time.Location // Each takes a few kilobytes.
	inputs  map[inputKey]*Input
}

// inputKey is equal for two inputs that say the same.
type inputKey struct {
	schema protoreflect.MessageDescriptor
	rest   string
}

func newInputParser(schemas *schemas) *inputParser {
	return &inputParser{schemas: schemas, zones: map[string]*time.Location{}, inputs: map[inputKey]*Input{}}
}

func (p *inputParser) parse(e entry) (match string, shared *Input) {
	e.expect("an input", "match", "id_field", "nested_id", "root", "timezone", "time_field", "clock", "only", "ignore",
		"lists", "format", "schema", "message", "switches")
	e.needVersion(3, "switches")
	match = e.pattern()
	in := Input{
		Root: e.path("root"), TimeField: e.path("time_field"),
		NestedID: e.text("nested_id"), Clock: e.text("clock"), Lists: e.text("lists"),
		Only: e.patterns("only"), Ignore: e.patterns("ignore"), HasZone: e.has("timezone"),
		Switches: e.boolean("switches"),
	}
	for _, path := range e.texts("id_field") {
		in.IDFields = append(in.IDFields, strings.Split(path, "."))
	}
	if in.Lists != "" && in.Lists != ListsByName && in.Lists != ListsByPlace {
		e.fail("lists", "must be by-name or by-place")
	}
	if in.Clock != "" && in.Clock != ClockBroker && in.Clock != ClockDevice {
		e.fail("clock", "must be broker or device")
	}
	in.Format, in.Schema = parseFormat(e, p.schemas)
	in.Zone = p.zone(e.text("timezone"))
	if in.Zone == nil {
		e.fail("timezone", "must be an IANA zone, such as Europe/Berlin")
	}
	return match, p.share(in)
}

// zone returns nil for a name that is no zone.
func (p *inputParser) zone(name string) *time.Location {
	zone, isKnown := p.zones[name]
	// "Local" would make results depend on the worker.
	if !isKnown && name != "Local" {
		zone, _ = time.LoadLocation(name)
		p.zones[name] = zone
	}
	return zone
}

// share returns one copy for all inputs that say the same. Every message reads its input, and a few stay in the cache.
func (p *inputParser) share(in Input) *Input {
	rest := in
	rest.Schema = nil
	key := inputKey{schema: in.Schema, rest: fmt.Sprintf("%#v", rest)}
	if p.inputs[key] == nil {
		p.inputs[key] = &in
	}
	return p.inputs[key]
}
