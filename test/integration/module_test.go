package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	. "fleetfilter/test/testbed"
)

const outsideProgram = `package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/nats-io/nats.go"

	"fleetfilter/client"
	"fleetfilter/filter"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func main() {
	ctx := context.Background()
	c := client.New(must(nats.Connect(os.Getenv("NATS_URL"))), client.Options{})
	s := must(c.Subscribe(ctx, "own", ""))
	f := must(filter.New(""))
	equal := 0
	for i := range 50 {
		must(0, c.Publish(ctx, "own", client.Reading{Value: float64(i * i % 17)}))
		theirs := must(s.Next(ctx)).Result
		for theirs == nil {
			theirs = must(s.Next(ctx)).Result
		}
		ours := must(f.Add(filter.Reading{Value: theirs.Value, Received: theirs.Origin.Received}))
		if fmt.Sprint(ours.Estimate, ours.Variance) == fmt.Sprint(theirs.Estimate, theirs.Variance) {
			equal++
		}
	}
	fmt.Println(equal, "are equal")
}
`

// It builds against the last commit, as a user would, with the commands that docs/subscribing.md gives.
func TestAModuleElsewhereBuildsAgainstBothPackages(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	own := filepath.Join(folder, "own")
	Must(t, os.Mkdir(own, 0o755))
	Must(t, os.WriteFile(filepath.Join(own, "main.go"), []byte(outsideProgram), 0o600))
	for _, argv := range [][]string{
		{"git", "clone", "--quiet", Root(), "../fleetfilter"},
		{"go", "mod", "init", "own"},
		{"go", "mod", "edit", "-require=fleetfilter@v0.0.0", "-replace=fleetfilter=../fleetfilter"},
		{"cp", "../fleetfilter/go.sum", "."}, // This stands in for `go mod tidy`, which would need the network.
		{"go", "build", "-mod=mod"},
	} {
		cmd := exec.CommandContext(t.Context(), argv[0], argv[1:]...)
		cmd.Dir = own
		cmd.Env = append(os.Environ(), "GOPROXY=off")
		out, err := cmd.CombinedOutput()
		Must(t, Unless(err == nil, "%s: %v\n%s", argv, err, out))
	}
	p := New(t, noDatabase)
	p.Worker()
	equal(t, "the output", RunProgram(t, filepath.Join(own, "own"), p.Env, "").OK(t), "50 are equal\n")
}
