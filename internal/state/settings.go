package state

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"time"
)

// Settings is everything besides the input that shapes a partition's results.
type Settings struct {
	Rules         string   `json:"rules"`
	Limits        Limits   `json:"limits"`
	InputSubjects []string `json:"input_subjects,omitempty"`
	// ListsByName is false in a pipeline that the first release made, so that an upgrade renames no series.
	ListsByName bool `json:"lists_by_name,omitempty"`
	HasEvents   bool `json:"events,omitempty"`
	// Version is the pipeline's, once that is 3 or more. It never falls.
	Version int `json:"version,omitempty"`
}

// countsVersion is the first version of a pipeline whose workers can all load the counts of Sparkplug nodes.
const countsVersion = 3

// RaiseVersion lets the settings use what a version of the pipeline has.
func (s *Settings) RaiseVersion(version int) {
	if version >= countsVersion {
		s.Version = max(s.Version, version)
	}
}

// HasCounts reports whether a checkpoint may hold the counts of Sparkplug nodes.
func (s *Settings) HasCounts() bool { return s.Version >= countsVersion }

// Hash identifies the settings.
func (s *Settings) Hash() string {
	text := fmt.Appendf(nil, "%q %d %d %q", s.Rules, s.Limits.MaxSeries, s.Limits.ForgetAfter, s.InputSubjects)
	if s.ListsByName {
		text = append(text, " by-name"...) // Without it, the hash is that of the first release.
	}
	if s.HasEvents {
		text = append(text, " events"...)
	}
	if s.Version != 0 {
		text = fmt.Appendf(text, " v%d", s.Version)
	}
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:8])
}

// Limits bound a partition's series.
type Limits struct {
	MaxSeries   int           `json:"max_series"`
	ForgetAfter time.Duration `json:"forget_after"`
}
