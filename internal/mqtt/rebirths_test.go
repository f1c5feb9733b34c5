package mqtt

import (
	"fmt"
	"testing"
	"time"
)

func TestANodeThatKeepsNeedingABirthIsAskedEverMoreSeldom(t *testing.T) {
	var all rebirths
	var asked []int
	for second := range 1000 {
		if second < 100 || second == 900 || second == 903 {
			all.hear("g.n", true)
		}
		if second == 100 || second == 904 {
			all.hear("g.n", false)
		}
		if topics := all.takeDue(time.Unix(int64(second), 0)); fmt.Sprint(topics) == "[spBv1.0/g/NCMD/n]" {
			asked = append(asked, second)
		}
	}
	if fmt.Sprint(asked) != "[0 5 15 35 75 900]" || len(all.byTopic) != 0 {
		t.Errorf("it was asked at %v, and %d are remembered", asked, len(all.byTopic))
	}
}

func TestOnlyANodeIsAsked(t *testing.T) {
	var all rebirths
	for _, name := range []string{"", "g", "g.n.device", "g.#", "+.n", "g/x.n", "g.n\x00"} {
		all.hear(name, true)
	}
	if topics := all.takeDue(time.Now()); len(topics) > 0 {
		t.Errorf("got %q", topics)
	}
}
