package input

import (
	"cmp"
	"fmt"
	"os"

	"fleetfilter/internal/rules"
)

// LoadRules loads the rules of a file command, and prints what they warn of.
func LoadRules(flag string) (*rules.Set, error) {
	set, err := rules.Load(cmp.Or(flag, os.Getenv("RULES_FILE")))
	if err != nil {
		return nil, err
	}
	for _, warning := range set.Warnings {
		fmt.Fprintln(os.Stderr, "warning:", warning)
	}
	return set, nil
}

// Rules loads the rules once.
func (in *Reader) Rules() (set *rules.Set, err error) {
	if in.Options.Rules == nil {
		in.Options.Rules, err = LoadRules(in.RulesFile)
	}
	return in.Options.Rules, err
}
