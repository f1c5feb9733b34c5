//go:build deploy

package deploy

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "fleetfilter/test/testbed"
)

func TestTheUnitMayLoadTheEngineFromItsCache(t *testing.T) {
	unit, err := os.ReadFile(filepath.Join(Root(), "deploy", "fleetfilter.service"))
	Must(t, err)
	cache := regexp.MustCompile(`XDG_CACHE_HOME=(\S+)`).FindSubmatch(unit)
	Must(t, Unless(cache != nil && strings.Contains(string(unit), "\nExecPaths="+string(cache[1])+"\n"),
		"the cache is not among the paths that may hold programs"))
}
