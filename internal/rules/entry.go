package rules

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
)

// findings is the first mistake in a rules file, and all that it warns of.
type findings struct {
	err      error
	warnings []string
	version  int // the first of a pipeline that knows all the keys
}

func (f *findings) add(m *mistake) {
	if f.err == nil {
		f.err = m
	}
}

func (f *findings) warn(line int, text string) {
	f.warnings = append(f.warnings, fmt.Sprintf("line %d of the rules: %s", line, text))
}

// mistake is something that YAML allows and the rules do not.
type mistake struct {
	line    int
	key     string // empty unless it is about the value of one key
	problem string
}

func (m *mistake) Error() string { return fmt.Sprintf("line %d: %s", m.line, m.problem) }

// entry is a YAML mapping.
type entry struct {
	node   *yaml.Node
	values map[string]yaml.Node
	found  *findings
}

// mostKeys is more than any entry takes. YAML checks each key of a mapping against every other.
const mostKeys = 100

func newEntry(n *yaml.Node, found *findings) entry {
	e := entry{node: n, found: found}
	if isEmpty(n) {
		e.failAt(n.Line, "the entry is empty; give it keys, or take its dash out")
	} else if n.Kind != yaml.MappingNode && n.Kind != yaml.AliasNode {
		e.failAt(n.Line, `expected keys with values, such as rules: [{match: ">", model: auto}]`)
	} else if len(resolved(n).Content) > 2*mostKeys {
		e.failAt(n.Line, fmt.Sprintf(`there are more than %d keys; start each entry of a list with "- "`, mostKeys))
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

func (e entry) failAt(line int, problem string) { e.found.add(&mistake{line: line, problem: problem}) }

func (e entry) fail(key, problem string) {
	n, ok := e.values[key]
	if !ok {
		n.Line = e.node.Line
	} else if n.Value != "" {
		problem += fmt.Sprintf(" (it is %q)", n.Value)
	}
	e.found.add(&mistake{line: n.Line, key: key, problem: key + " " + problem})
}

func (e entry) has(key string) bool { _, ok := e.values[key]; return ok }

// needVersion makes the rules wait for a version of the pipeline, if the entry has any of the keys that it brought.
func (e entry) needVersion(version int, keys ...string) {
	if slices.ContainsFunc(keys, e.has) {
		e.found.version = max(e.found.version, version)
	}
}

func (e entry) allow(what string, keys ...string) {
	unknown, line := "", math.MaxInt
	for key, n := range e.values {
		if !slices.Contains(keys, key) && (n.Line < line || n.Line == line && key < unknown) {
			unknown = key
			line = n.Line
		}
	}
	for i := 0; i < len(e.node.Content); i += 2 {
		if key := e.node.Content[i]; key.Value == unknown && line != math.MaxInt {
			line = key.Line // A nested value starts on the line after its key.
		}
	}
	if line != math.MaxInt {
		e.failAt(line, fmt.Sprintf("unknown key %q; %s takes %s", unknown, what, strings.Join(keys, ", ")))
	}
}

func isEmpty(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Value == "" }

// refuseEmpty fails on the first of some keys that has no value.
// It comes before the checks of what the values say, which would name another cause.
func (e entry) refuseEmpty(keys ...string) {
	for _, key := range keys {
		switch n, ok := e.values[key]; {
		case !ok || !isEmpty(&n):
		case n.Style == yaml.FoldedStyle:
			e.fail(key, `is empty, since a bare > starts a block of text in YAML; put a pattern such as ">" in quotes`)
		default:
			e.fail(key, "is empty; write a value after the colon, or take the key out if it is optional")
		}
	}
}

// expect refuses the keys of an entry that are not among those given, and those that have no value.
func (e entry) expect(what string, keys ...string) {
	e.allow(what, keys...)
	e.refuseEmpty(keys...)
}

func (e entry) text(key string) string {
	e.refuseEmpty(key)
	n, ok := e.values[key]
	if ok && n.Kind != yaml.ScalarNode {
		e.fail(key, "must be one value, and not a list or keys; put a text with brackets or a colon in quotes")
	}
	return n.Value
}

func (e entry) boolean(key string) (isTrue bool) {
	n, isGiven := e.values[key]
	if isGiven && n.Decode(&isTrue) != nil {
		e.fail(key, "must be true or false")
	}
	return isTrue
}

func (e entry) path(key string) []string {
	if text := e.text(key); text != "" {
		return strings.Split(text, ".")
	}
	return nil
}

// texts reads a list of texts, or a single one.
func (e entry) texts(key string) (list []string) {
	n, ok := e.values[key]
	if !ok {
		return nil
	}
	if n.Kind != yaml.SequenceNode {
		return []string{e.text(key)}
	}
	if len(n.Content) == 0 {
		e.fail(key, "is an empty list; leave the key out")
	}
	return e.items(key, &n)
}

// items reads a list that stands under a key, or inside one that does.
func (e entry) items(key string, n *yaml.Node) (list []string) {
	for _, item := range n.Content {
		item = resolved(item)
		if isEmpty(item) {
			e.fail(key, "has an empty entry")
		} else if item.Kind != yaml.ScalarNode {
			e.fail(key, "must be a list of single values; put one with a comma or a colon in quotes")
		}
		list = append(list, item.Value)
	}
	return list
}

// resolved follows an alias.
func resolved(n *yaml.Node) *yaml.Node {
	if n.Alias != nil {
		return n.Alias
	}
	return n
}

func (e entry) pattern() string {
	pattern := e.text("match")
	e.checkPattern("match", pattern)
	return pattern
}

func (e entry) patterns(key string) []string {
	patterns := e.texts(key)
	for _, pattern := range patterns {
		e.checkPattern(key, pattern)
	}
	return patterns
}

func (e entry) checkPattern(key, pattern string) {
	if err := record.CheckPattern(pattern); err != nil {
		e.fail(key, "is no pattern: "+err.Error())
	} else if strings.ContainsAny(pattern, "“”‘’") && strings.ContainsAny(pattern, "*>") {
		e.fail(key, `has typographic quotes; use plain ones: "`)
	} else if advice := record.PatternAdvice(pattern); advice != "" {
		e.found.warn(e.values[key].Line, advice)
	}
}

func (e entry) list(key string) []*yaml.Node {
	n, ok := e.values[key]
	if ok && n.Kind != yaml.SequenceNode && n.Tag != "!!null" {
		e.fail(key, `must be a list: start each entry with "- "`)
		return nil
	}
	return n.Content
}

func (e entry) number(key string, absent float64, domain kalman.Domain) float64 {
	n, ok := e.values[key]
	if !ok {
		return absent
	}
	v, err := strconv.ParseFloat(n.Value, 64)
	if err != nil || !domain.Holds(v) {
		e.fail(key, "must be "+domain.Words)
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
