package state

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"time"
)

// Settings is everything besides the input that shapes a partition's results.
type Settings struct {
	// Rules is their text. From version 3 on it is empty, and RulesDigest names rules that are stored apart.
	Rules         string   `json:"rules"`
	RulesDigest   string   `json:"rules_digest,omitempty"`
	Limits        Limits   `json:"limits"`
	InputSubjects []string `json:"input_subjects,omitempty"`
	// ListsByName is false in a pipeline that the first release made, so that an upgrade renames no series.
	ListsByName bool `json:"lists_by_name,omitempty"`
	HasEvents   bool `json:"events,omitempty"`
	// Version is the pipeline's, once that is 3 or more. It never falls.
	Version int `json:"version,omitempty"`
}

// firstStoredVersion is the first that settings name. Its workers can all load rules that are stored apart.
const firstStoredVersion = 3

// RaiseVersion lets the settings use what a version of the pipeline has.
func (s *Settings) RaiseVersion(version int) {
	if version >= firstStoredVersion {
		s.Version = max(s.Version, version)
	}
}

// SetRules takes rules in the form that the settings' version has for them.
func (s *Settings) SetRules(text, digest string) {
	s.Rules, s.RulesDigest = text, ""
	if s.Version >= firstStoredVersion && text != "" {
		s.Rules, s.RulesDigest = "", digest
	}
}

// Equal reports whether two settings are the same, and in the same form.
func (s *Settings) Equal(other *Settings) bool {
	return s.Rules == other.Rules && s.RulesDigest == other.RulesDigest && s.Limits == other.Limits &&
		slices.Equal(s.InputSubjects, other.InputSubjects) && s.ListsByName == other.ListsByName &&
		s.HasEvents == other.HasEvents && s.Version == other.Version
}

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
		text = fmt.Appendf(text, " v%d %s", s.Version, s.RulesDigest)
	}
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:8])
}

// Limits bound a partition's series.
type Limits struct {
	MaxSeries   int           `json:"max_series"`
	ForgetAfter time.Duration `json:"forget_after"`
}
