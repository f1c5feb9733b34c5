package rules

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAFileIsParsedAgainOnlyIfItOrASchemaHasChanged(t *testing.T) {
	folder := t.TempDir()
	write := func(name, text string) {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write("rules.yaml", "inputs: [{match: a, schema: a.proto}]")
	file := NewFile(filepath.Join(folder, "rules.yaml"))
	if _, err := file.Load(); err == nil {
		t.Fatal("a schema that is absent gives no error")
	}
	var last *Set
	for _, step := range []struct {
		name, text string
		isNew      bool
	}{
		{"a.proto", `syntax = "proto3"; message M { float t = 1; }`, true},
		{"a.proto", `syntax = "proto3"; message M { float t = 1; } // a comment`, false},
		{"a.proto", `syntax = "proto3"; message M { float u = 1; }`, true},
		{"rules.yaml", "inputs: [{match: a, schema: a.proto}]", false},
		{"rules.yaml", "inputs: [{match: b, schema: a.proto}]", true},
	} {
		write(step.name, step.text)
		set, err := file.Load()
		if err != nil || (set != last) != step.isNew {
			t.Errorf("after %q: the set is new: %v (%v)", step.text, set != last, err)
		}
		last = set
	}
}

func TestRulesSayWhetherTheReleaseBeforeCouldReadThem(t *testing.T) {
	alerts := func(count int, name string) string {
		var text strings.Builder
		for i := range count {
			fmt.Fprintf(&text, "- {match: s%d, above: 1, name: %s}\n", i, strings.ReplaceAll(name, "#", fmt.Sprint(i)))
		}
		return "alerts:\n" + text.String()
	}
	for text, want := range map[string]int{
		alerts(1000, "a#"): 0, alerts(1001, "a"): 3, strings.Repeat("#", 256<<10): 0, strings.Repeat("#", 256<<10+1): 3,
	} {
		if set, err := Parse(text); err != nil || set.Version != want {
			t.Errorf("%.30q of %d bytes: want version %d (%v)", text, len(text), want, err)
		}
	}
	for text, want := range map[string]string{
		alerts(1001, "a#"):                "one more than 1000",
		strings.Repeat("#", MaxBytes+1):   "larger than",
		strings.Repeat("match: s\n", 5e4): "more than 100 keys",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.30q: got %v, want %q", text, err, want)
		}
	}
}

func TestAFileDiffersFromASetOnceItsTextDoes(t *testing.T) {
	folder := t.TempDir()
	path := filepath.Join(folder, "rules.yaml")
	write := func(path, text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	const text = "inputs: [{match: a, schema: a.proto}]\n"
	write(filepath.Join(folder, "a.proto"), `syntax = "proto3"; message M { float t = 1; }`)
	write(path, text)
	set, err := Load(path)
	if err != nil {
		t.Fatal(err)
	}
	for edited, want := range map[string]bool{
		text: false, "\uFEFF" + text: false, text + "# more\n": true, text[:len(text)-1]: true, "": true,
	} {
		write(path, edited)
		if got := NewFile(path).DiffersFrom(set); got != want {
			t.Errorf("%q differs: got %v, want %v", edited, got, want)
		}
	}
	if !NewFile(path + ".gone").DiffersFrom(set) {
		t.Error("a file that is gone does not differ")
	}
}
