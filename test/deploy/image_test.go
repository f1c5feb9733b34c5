//go:build deploy

package deploy

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	. "fleetfilter/test/testbed"
)

func TestTheImageCopiesEveryFolderThatTheProgramNeeds(t *testing.T) {
	listed, err := exec.Command("go", "list", "-C", Root(), "-deps", "./cmd/processor").Output()
	Must(t, err)
	for file, line := range map[string]string{"Dockerfile": "\nCOPY FOLDER FOLDER\n", ".dockerignore": "\n!FOLDER\n"} {
		text, err := os.ReadFile(filepath.Join(Root(), file))
		Must(t, err)
		for imported := range strings.FieldsSeq(string(listed)) {
			path, isOwn := strings.CutPrefix(imported, "fleetfilter/")
			folder, _, _ := strings.Cut(path, "/")
			if isOwn && !strings.Contains(string(text), strings.ReplaceAll(line, "FOLDER", folder)) {
				t.Fatalf("%s lacks the folder %s", file, folder)
			}
		}
	}
}
