package rules

import (
	"strings"
	"testing"
)

func TestGroupsThatAreRefused(t *testing.T) {
	const linear = "match: a, name: kf, model: state-space, states: [x, v], readings: [z], x0: [0, 0], p0: [1, 1], r: 1, "
	const plain = linear + "a: [1, 1], h: [1, 0], "
	const pair = "model: fuse, of: [p, q]"
	for groups, want := range map[string]string{
		"{name: g}":                                        "model must be track",
		"{model: track, match: a}":                         "name must",
		"{name: g, model: track}":                          "lat is missing",
		"{name: 'a b', " + pair + "}":                      "name must",
		"{name: g, model: fuse, of: a}":                    "2 to 256",
		"{name: g, model: fuse, of: [a, a]}":               `reads "a" twice`,
		"{name: g, model: fuse, of: [a, 'b.*']}":           "no pattern",
		"{name: g, trust: r, " + pair + "}":                "trust must be one of the members",
		"{name: g, model: pid, of: t, setpoint: 1, kp: 1}": "match is missing",
		"{match: a, name: g, model: pid, of: t, setpoint: 1, kp: 1, limits: [2, 1]}": "limits must",
		"{match: a, name: g, model: track, kp: 1}":                                   `unknown key "kp"`,
		"{" + plain + "q: [1, 1, 1]}":                                                "q must have 2 rows of 2",
		"{" + plain + "q: [[1, 0.5], [0, 1]]}":                                       "row 2 and column 2 differ",
		"{" + plain + "q: [[1, 2], [2, 1]]}":                                         "too large for its variances",
		"{" + plain + "q: [1, -dt]}":                                                 "negative",
		"{" + plain + "q: [1, x]}":                                                   `"x" is not known; it may use dt`,
		"{" + plain + "q: [1, 1], next: [x, v]}":                                     "give one of them",
		"{" + plain + "q: [1, 1], inputs: [u]}":                                      "neither b nor an expression",
		"{" + plain + "q: [1, 1], angles: [y]}":                                      "not one of the readings",
		"{" + plain + "q: [1, 1], particles: 5}":                                     "goes with method: particle",
		"{" + plain + "q: [1, 1], method: particle, particles: 1e9}":                 "at most 50000",
		"{" + linear + "q: [1, 1], next: [x, v], expect: [x], method: kalman}":       "needs the matrices",
		"{" + linear + "q: [1, 1], next: [x], expect: [x]}":                          "next must be a list of 2",

		"{match: a, name: p, " + pair + "}": "which it gives itself",
		"{match: 'a.*', name: g, " + pair + "},\n{match: '*.b', name: g, " + pair + "}": `line 2: the group gives "g", ` +
			`and so does that on line 1`,
		"{match: 'a.*', name: g, " + pair + "},\n{name: a.b.g, " + pair + "}":              "and so does that on line 1",
		"{match: a, name: g, " + pair + "},\n{match: a, name: p, model: fuse, of: [r, s]}": "put this group first",
		"{name: a.p, model: fuse, of: [r, s]},\n{match: a, name: g, " + pair + "}":         "cannot do that",
	} {
		if _, err := Parse("groups: [" + groups + "]"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", groups, err, want)
		}
	}
}

func TestGroupsThatFitTogether(t *testing.T) {
	set, err := Parse(`groups:
  - {match: "a.*", name: g, model: fuse, of: [p, q]}
  - {match: "b.*", name: g, model: fuse, of: [p, value]}
  - {match: "a.*", name: heat, model: pid, of: g, setpoint: want, ki: 1}
  - {name: mean, model: fuse, of: [a.1.g, "b.x y.p"]}`)
	if err != nil {
		t.Fatal(err)
	}
	if feeds := set.AppendFeeds(nil, "a.1", "g"); len(feeds) != 2 || feeds[0].Group.Name != "heat" || feeds[1].Group.Name != "mean" {
		t.Errorf("got %+v", feeds)
	}
	if len(set.AppendFeeds(nil, "b.1", "")) != 1 || set.DerivedNamed("a.7.heat") == nil || set.DerivedNamed("c.7.g") != nil ||
		!set.MayBeMember("b.x%20y") {
		t.Errorf("got %+v", set.groups)
	}
}
