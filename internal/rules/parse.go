package rules

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/kalman/auto"
	"fleetfilter/internal/pattern"
)

// MaxBytes bounds a rules file.
const MaxBytes = 16 << 20

// These are the limits of the release whose pipelines have version 2.
const (
	mostBytesOfVersion2  = 256 << 10
	mostAlertsOfVersion2 = 1000
)

// Parse reads rules, such as the Text of a set. It opens no file. An error names the line, the key and what is allowed.
func Parse(text string) (*Set, error) { return parse(text, &schemas{stored: text}) }

func parse(text string, schemas *schemas) (*Set, error) {
	if len(text) > MaxBytes {
		return nil, fmt.Errorf("the rules are larger than %d bytes; match many series with wildcards", MaxBytes)
	}
	for i, line := range strings.Split(text, "\n") {
		if !utf8.ValidString(line) || strings.ContainsRune(line, 0) {
			return nil, fmt.Errorf("line %d: the text is not UTF-8; save the file as UTF-8", i+1)
		}
	}
	set, err := parseYAML(text, schemas)
	if err != nil {
		return nil, blameLookalike(text, err, func(mended string) error {
			_, err := parseYAML(mended, schemas)
			return err
		})
	}
	set.Text += schemas.lines
	if len(set.Text) > MaxBytes {
		return nil, fmt.Errorf("the rules with their schemas are larger than %d bytes", MaxBytes)
	}
	if len(set.Text) > mostBytesOfVersion2 || len(set.Alerts) > mostAlertsOfVersion2 {
		set.Version = max(set.Version, 3)
	}
	set.digest = digestOf(set.Text)
	return set, nil
}

func parseYAML(text string, schemas *schemas) (*Set, error) {
	set := &Set{Text: text, fileBytes: len(text)}
	var doc, second yaml.Node
	in := yaml.NewDecoder(strings.NewReader(text))
	if err := in.Decode(&doc); errors.Is(err, io.EOF) {
		return set, nil
	} else if err != nil {
		return nil, syntaxError(text, err)
	}
	if err := in.Decode(&second); !errors.Is(err, io.EOF) && (err != nil || second.Content[0].Tag != "!!null") {
		return nil, fmt.Errorf("line %d: a second YAML document; keep all rules in one", max(second.Line, 1))
	}
	if doc.Content[0].Tag == "!!null" {
		return set, nil
	}
	var found findings
	top := newEntry(doc.Content[0], &found)
	top.allow("the file", "inputs", "conversions", "rules", "groups", "alerts")
	inputs := newInputParser(schemas)
	for _, n := range top.list("inputs") {
		match, in := inputs.parse(newEntry(n, &found))
		found.warnIfCovered("input", match, &set.inputTree, top.list("inputs"), len(set.inputs))
		set.addInput(match, in)
	}
	top.needVersion(3, "conversions")
	for _, n := range top.list("conversions") {
		set.addConversion(newEntry(n, &found))
	}
	for _, n := range top.list("rules") {
		e := newEntry(n, &found)
		rule := parseRule(e)
		rule.Match = e.pattern()
		found.warnIfCovered("rule", rule.Match, &set.ruleTree, top.list("rules"), len(set.rules))
		set.addRule(rule)
	}
	for _, n := range top.list("groups") {
		set.addGroup(newEntry(n, &found))
	}
	alertPatterns := map[string]*pattern.Disjoint{}
	for _, n := range top.list("alerts") {
		set.addAlert(newEntry(n, &found), alertPatterns)
	}
	if found.err != nil {
		return nil, found.err
	}
	found.warnOfHidden(&doc)
	set.Warnings = found.warnings
	set.Version = found.version
	return set, nil
}

// warnIfCovered warns of a list's entry if one before it takes all its names. The tree has their patterns.
func (f *findings) warnIfCovered(kind, match string, earlier *pattern.Tree, list []*yaml.Node, place int) {
	if covering := earlier.Covering(match); len(covering) > 0 {
		f.warn(list[place].Line, fmt.Sprintf(
			"this %s is never used, since that on line %d matches all its names and comes first; put the narrower first",
			kind, list[covering[0]].Line))
	}
}

// ParseRule reads one entry of the list "rules", which needs no match. The empty text gives the default rule.
func ParseRule(text string) (*Rule, error) {
	var doc yaml.Node
	if err := yaml.Unmarshal([]byte(text), &doc); err != nil {
		return nil, syntaxError(text, err)
	}
	if len(doc.Content) == 0 {
		return &defaultRule, nil
	}
	var found findings
	rule := parseRule(newEntry(doc.Content[0], &found))
	return &rule, found.err
}

var keyWithoutSpace = regexp.MustCompile(`^( *[a-z_0-9]+| *- +(match|name)):[^\s:]`)

// syntaxError adds the likely cause to an error of YAML, whose own words seldom name it.
func syntaxError(text string, err error) error {
	for i, line := range strings.Split(text, "\n") {
		if keyWithoutSpace.MatchString(line) {
			return fmt.Errorf("line %d: put a space after the colon (%w)", i+1, err)
		}
	}
	return fmt.Errorf(`%w (indent with spaces, and put patterns in quotes: match: "*.temp")`, err)
}

// ofEveryRule is the keys that a rule takes whatever its model.
var ofEveryRule = []string{"x0", "p0", "gate", "wrap", "missing", "valid", "interval", "mute"}

func parseRule(e entry) Rule {
	rule := Rule{Model: parseModel(e).Model(), Missing: e.numbers("missing")}
	rule.Interval = e.duration("interval")
	rule.Muted = parseMuted(e)
	if valid := e.numbers("valid"); len(valid) == 2 && valid[0] <= valid[1] {
		rule.HasValid = true
		rule.Min = valid[0]
		rule.Max = valid[1]
	} else if e.has("valid") {
		e.fail("valid", "must be [lowest, highest]")
	}
	return rule
}

func parseModel(e entry) kalman.Spec {
	family := parseFamily(e)
	var required, optional []string
	for _, parameter := range family.Parameters {
		if parameter.Optional {
			optional = append(optional, parameter.Key)
		} else {
			required = append(required, parameter.Key)
		}
	}
	if family.Name == kalman.Auto {
		optional = append(optional, "kind")
	}
	e.expect("a rule with model "+family.Name,
		slices.Concat([]string{"match", "model"}, required, ofEveryRule, optional)...)
	for _, key := range required {
		if !e.has(key) {
			e.fail(key, fmt.Sprintf("is missing: model %s needs %s", family.Name, strings.Join(required, ", ")))
		}
	}
	if e.has("x0") != e.has("p0") {
		e.fail("x0", "and p0 go together: a prior is a value and its variance")
	}
	spec := kalman.Spec{Family: family.Name, Parameters: map[string]float64{}, HasPrior: e.has("x0")}
	for _, parameter := range family.Parameters {
		spec.Parameters[parameter.Key] = e.number(parameter.Key, parameter.Default, parameter.Domain)
	}
	spec.X0 = e.number("x0", 0, kalman.AnyNumber)
	spec.P0 = e.number("p0", 0, kalman.NotNegative)
	spec.Gate = e.number("gate", family.DefaultGate, kalman.NotNegative)
	spec.Wrap = e.number("wrap", 0, kalman.Positive)
	spec.Kind = parseKind(e)
	return spec
}

// parseFamily returns auto after a mistake, so that the rest of the rule can still be read.
func parseFamily(e entry) kalman.Family {
	family, exists := kalman.FamilyNamed(cmp.Or(e.text("model"), kalman.Auto))
	if exists {
		return family
	}
	var names []string
	for _, known := range kalman.Families {
		names = append(names, known.Name)
	}
	e.fail("model", "must be one of "+strings.Join(names, ", "))
	family, _ = kalman.FamilyNamed(kalman.Auto)
	return family
}

func parseKind(e entry) auto.Kind {
	for _, kind := range auto.GivenKinds {
		if e.text("kind") == kind.String() {
			return kind
		}
	}
	if e.has("kind") {
		e.fail("kind", "must be state, counter or noisy")
	}
	return auto.Unknown
}
