package rules

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
)

// MaxBytes bounds a rules file, which every checkpoint carries.
const MaxBytes = 256 << 10

// Load reads a rules file in UTF-8 or marked UTF-16. No path means no rules.
func Load(path string) (*Set, error) {
	if path == "" {
		return &Set{}, nil
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the rules: %w", err)
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(f, unicode.BOMOverride(transform.Nop)), MaxBytes+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read the rules: %w", err)
	}
	set, err := Parse(string(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return set, nil
}

// Parse reads rules. An error names the line, the key and what is allowed.
func Parse(text string) (*Set, error) {
	if len(text) > MaxBytes {
		return nil, fmt.Errorf("the rules are larger than %d bytes; match many series with wildcards", MaxBytes)
	}
	for i, line := range strings.Split(text, "\n") {
		if !utf8.ValidString(line) || strings.ContainsRune(line, 0) {
			return nil, fmt.Errorf("line %d: the text is not UTF-8; save the file as UTF-8", i+1)
		}
	}
	set := &Set{Text: text}
	var doc, second yaml.Node
	in := yaml.NewDecoder(strings.NewReader(text))
	if err := in.Decode(&doc); errors.Is(err, io.EOF) {
		return set, nil
	} else if err != nil {
		return nil, fmt.Errorf(`%w (indent with spaces, and put patterns in quotes: match: "*.temp")`, err)
	}
	if err := in.Decode(&second); !errors.Is(err, io.EOF) && (err != nil || second.Content[0].Tag != "!!null") {
		return nil, fmt.Errorf("line %d: a second YAML document; keep all rules in one", max(second.Line, 1))
	}
	if doc.Content[0].Tag == "!!null" {
		return set, nil
	}
	var err error
	top := newEntry(doc.Content[0], &err)
	top.allow("the file", "inputs", "rules")
	for _, n := range top.list("inputs") {
		set.inputs = append(set.inputs, parseInput(newEntry(n, &err)))
	}
	for _, n := range top.list("rules") {
		set.rules = append(set.rules, parseRule(newEntry(n, &err)))
	}
	if err != nil {
		return nil, err
	}
	return set, nil
}

func parseInput(e entry) Input {
	e.allow("an input", "match", "id_field", "nested_id", "root", "timezone", "time_field", "clock")
	in := Input{
		Match: e.pattern(), IDField: e.path("id_field"), Root: e.path("root"), TimeField: e.path("time_field"),
		NestedID: e.text("nested_id"), Clock: e.text("clock"),
	}
	if in.Clock != "" && in.Clock != ClockBroker && in.Clock != ClockDevice {
		e.fail("clock", "must be broker or device")
	}
	var err error
	// "Local" would make results depend on the worker.
	if in.Zone, err = time.LoadLocation(e.text("timezone")); err != nil || in.Zone == time.Local {
		e.fail("timezone", "must be an IANA zone, such as Europe/Berlin")
	}
	return in
}

// modelKeys lists the keys that each model needs.
var modelKeys = map[kalman.Kind][]string{
	kalman.Constant:    {"r"},
	kalman.RandomWalk:  {"q", "r"},
	kalman.EMA:         {"alpha"},
	kalman.Linear:      {"a", "c", "q", "r"},
	kalman.GaussMarkov: {"tau", "mean", "q", "r"},
	kalman.Trend:       {"q", "q_slope", "r"},
}

func parseRule(e entry) Rule {
	kind, gate := kalman.Auto, float64(kalman.DefaultGate)
	if name := e.text("model"); name != "" && name != "auto" {
		i := slices.Index(kalman.KindNames, name)
		if i < 0 {
			e.fail("model", "must be one of "+strings.Join(kalman.KindNames, ", "))
		}
		kind, gate = kalman.Kind(max(i, 0)), 0
	}
	allowed := slices.Concat([]string{"match", "model"}, modelKeys[kind], []string{"x0", "p0", "gate", "wrap", "missing", "valid"})
	if kind == kalman.EMA {
		allowed = append(allowed, "r")
	}
	e.allow("a rule with model "+kind.String(), allowed...)
	for _, key := range modelKeys[kind] {
		if !e.has(key) {
			e.fail(key, fmt.Sprintf("is missing: model %s needs %s", kind, strings.Join(modelKeys[kind], ", ")))
		}
	}
	if e.has("x0") != e.has("p0") {
		e.fail("x0", "and p0 go together: a prior is a value and its variance")
	}
	rule := Rule{Match: e.pattern(), Model: kalman.Model{
		Kind: kind, Q: e.number("q", 0, notNegative), R: e.number("r", 1, notNegative),
		QSlope: e.number("q_slope", 0, notNegative), Alpha: e.number("alpha", 0, fraction),
		A: e.number("a", 0, factor), C: e.number("c", 0, divisor),
		Tau: e.number("tau", 0, positive), Mean: e.number("mean", 0, anyNumber),
		X0: e.number("x0", 0, anyNumber), P0: e.number("p0", 0, notNegative), HasPrior: e.has("x0"),
		Gate: e.number("gate", gate, notNegative), Wrap: e.number("wrap", 0, positive),
	}}
	rule.Missing = e.numbers("missing")
	if valid := e.numbers("valid"); len(valid) == 2 && valid[0] <= valid[1] {
		rule.HasValid, rule.Min, rule.Max = true, valid[0], valid[1]
	} else if e.has("valid") {
		e.fail("valid", "must be [lowest, highest]")
	}
	return rule
}

// domain is the numbers that a key allows.
type domain struct {
	words string
	holds func(float64) bool
}

var (
	anyNumber   = domain{"a number", func(float64) bool { return true }}
	notNegative = domain{"a number, 0 or more", func(v float64) bool { return v >= 0 }}
	positive    = domain{"a number above 0", func(v float64) bool { return v > 0 }}
	fraction    = domain{"a number above 0 and at most 1", func(v float64) bool { return v > 0 && v <= 1 }}
	factor      = domain{"a number from -1e20 to 1e20", func(v float64) bool { return math.Abs(v) <= 1e20 }}
	divisor     = domain{"a number of size 1e-20 to 1e20", func(v float64) bool { return math.Abs(v) >= 1e-20 && factor.holds(v) }}
)

// entry is a YAML mapping. The first mistake found in it goes to err.
type entry struct {
	node   *yaml.Node
	values map[string]yaml.Node
	err    *error
}

func newEntry(n *yaml.Node, err *error) entry {
	e := entry{node: n, err: err}
	if n.Kind != yaml.MappingNode && n.Kind != yaml.AliasNode {
		e.failAt(n.Line, `expected keys with values, such as rules: [{match: ">", model: auto}]`)
	} else if problem := n.Decode(&e.values); problem != nil {
		e.failAt(n.Line, strings.Join(strings.Fields(problem.Error()), " "))
	}
	for key, v := range e.values {
		if v.Alias != nil {
			e.values[key] = *v.Alias
		}
	}
	return e
}

func (e entry) failAt(line int, problem string) {
	if *e.err == nil {
		*e.err = fmt.Errorf("line %d: %s", line, problem)
	}
}

func (e entry) fail(key, problem string) {
	n, ok := e.values[key]
	if !ok {
		n.Line = e.node.Line
	} else if n.Value != "" {
		problem += fmt.Sprintf(" (it is %q)", n.Value)
	}
	e.failAt(n.Line, key+" "+problem)
}

func (e entry) has(key string) bool { _, ok := e.values[key]; return ok }

func (e entry) allow(what string, keys ...string) {
	unknown, line := "", math.MaxInt
	for key, n := range e.values {
		if !slices.Contains(keys, key) && (n.Line < line || n.Line == line && key < unknown) {
			unknown, line = key, n.Line
		}
	}
	for i := 0; i < len(e.node.Content); i += 2 {
		if key := e.node.Content[i]; key.Value == unknown && line != math.MaxInt {
			line = key.Line // a nested value starts on the line after its key
		}
	}
	if line != math.MaxInt {
		e.failAt(line, fmt.Sprintf("unknown key %q; %s takes %s", unknown, what, strings.Join(keys, ", ")))
	}
}

func (e entry) text(key string) string {
	n, ok := e.values[key]
	if ok && (n.Kind != yaml.ScalarNode || n.Value == "") {
		e.fail(key, `must be text; put a pattern such as ">" in quotes`)
	}
	return n.Value
}

func (e entry) path(key string) []string {
	if text := e.text(key); text != "" {
		return strings.Split(text, ".")
	}
	return nil
}

func (e entry) pattern() string {
	pattern := e.text("match")
	if err := record.CheckPattern(pattern); err != nil {
		e.fail("match", "is no pattern: "+err.Error())
	} else if strings.ContainsAny(pattern, "“”‘’") && strings.ContainsAny(pattern, "*>") {
		e.fail("match", `has typographic quotes; use plain ones: "`)
	}
	return pattern
}

func (e entry) list(key string) []*yaml.Node {
	n, ok := e.values[key]
	if ok && n.Kind != yaml.SequenceNode && n.Tag != "!!null" {
		e.fail(key, `must be a list: start each entry with "- "`)
		return nil
	}
	return n.Content
}

func (e entry) number(key string, absent float64, d domain) float64 {
	n, ok := e.values[key]
	if !ok {
		return absent
	}
	v, err := strconv.ParseFloat(n.Value, 64)
	if err != nil || !d.holds(v) {
		e.fail(key, "must be "+d.words)
	} else if !(math.Abs(v) <= kalman.MaxValue) {
		e.fail(key, "must be finite, and at most 1e100 in size")
	}
	return v
}

// numbers reads a list of numbers, or a single one.
func (e entry) numbers(key string) (list []float64) {
	n, ok := e.values[key]
	items := n.Content
	if ok && n.Kind != yaml.SequenceNode {
		items = []*yaml.Node{&n}
	}
	for _, item := range items {
		v, err := strconv.ParseFloat(strings.Replace(item.Value, ".inf", "inf", 1), 64)
		if err != nil || math.IsNaN(v) {
			e.fail(key, "must be a list of numbers")
		}
		list = append(list, v)
	}
	return list
}
