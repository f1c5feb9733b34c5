package watch

import "math"

var missing = &kind{
	name:     "missing",
	isNew:    true,
	gravity:  78,
	holds:    givesNoValue,
	describe: func(*Series) string { return "its readings come, but have no value" },
	resolved: "a value has come",
}

func givesNoValue(s *Series, _ bool) bool {
	const leastRun = 6 // Fewer are a hiccup, as when a gateway starts again.
	if s.filled < leastRun || !s.hasHadValue() {
		return false
	}
	for _, value := range s.recent[:leastRun] {
		if !math.IsNaN(float64(value)) {
			return false
		}
	}
	return true
}

// hasHadValue relies on the first value ending a run, as any change of the value does.
func (v *vitals) hasHadValue() bool { return v.usualRun > 0 }
