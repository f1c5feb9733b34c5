package integration

import (
	"fmt"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"fleetfilter/test/fielddata"
	. "fleetfilter/test/testbed"
)

const (
	// tutorialAddress is where the page reaches the worker. The test puts a free port in its place.
	tutorialAddress = "127.0.0.1:8080"
	// omission stands in the page's output for any part of a line or, on a line of its own, for any lines.
	omission = "…"
)

var (
	codeBlock  = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")
	webAddress = regexp.MustCompile(`\w+://([^/\s]*)`)
	// readOnly matches the commands that may be repeated until the pipeline has caught up.
	readOnly = regexp.MustCompile(`^(\./processor (sql|status)\b|curl -sS \S+/readyz\n$)`)
)

// tutorialStep is a block of commands, with the output that the page shows for it, if any.
type tutorialStep struct {
	commands string
	output   string
}

// tutorialSteps returns the page's sh blocks, each with the text block that follows it.
func tutorialSteps(t *testing.T, name string) []tutorialStep {
	page, err := os.ReadFile(filepath.Join(Root(), "docs", name))
	Must(t, err)
	var steps []tutorialStep
	previous := ""
	for _, block := range codeBlock.FindAllStringSubmatch(string(page), -1) {
		language := block[1]
		switch {
		case language == "sh":
			steps = append(steps, tutorialStep{commands: block[2]})
		case language == "text" && previous == "sh":
			steps[len(steps)-1].output = block[2]
		default:
			t.Fatalf("this block is neither commands nor their output:\n%s", block[0])
		}
		previous = language
	}
	return steps
}

// check compares what the commands printed with what the page shows. The spacing within a line does not count.
func (s tutorialStep) check(got Output) error {
	if got.Err != nil {
		return fmt.Errorf("%sfailed with %w:\n%s", s.commands, got.Err, got.Stdout)
	}
	if s.output == "" {
		return nil
	}
	var pattern strings.Builder
	for line := range strings.Lines(singleSpaced(s.output)) {
		if line == omission+"\n" {
			pattern.WriteString(`(.*\n)*`)
		} else {
			pattern.WriteString(strings.ReplaceAll(regexp.QuoteMeta(line), omission, ".*"))
		}
	}
	matches := regexp.MustCompile("^" + pattern.String() + "$").MatchString(singleSpaced(got.Stdout))
	return Unless(matches, "%sprinted:\n%sbut the page shows:\n%s", s.commands, got.Stdout, s.output)
}

func singleSpaced(text string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		out.WriteString(strings.Join(strings.Fields(line), " "))
		out.WriteByte('\n')
	}
	return out.String()
}

// tutorialShell stands for the reader's terminals. It remembers its folder from one block to the next.
type tutorialShell struct {
	t       *testing.T
	env     []string
	address string
	folder  string
}

// newTutorialShell starts in a temporary folder that has the sample file where the repository has it.
func newTutorialShell(t *testing.T) *tutorialShell {
	address := Addr(Port())
	// An empty DATA_DIR gives the default, which the page relies on. That lies inside the temporary folder.
	env := builtIn(t, "DATA_DIR=", "HTTP_ADDR="+address, "no_proxy=*")
	folder := t.TempDir()
	Must(t, os.Symlink(filepath.Join(Root(), "examples"), filepath.Join(folder, "examples")))
	return &tutorialShell{t: t, env: env, address: address, folder: folder}
}

// build takes the place of `make build`, with the program that the tests have built already.
func (s *tutorialShell) build() {
	bin := filepath.Join(s.folder, "bin")
	Must(s.t, os.Mkdir(bin, 0o700))
	Must(s.t, os.Symlink(Processor(s.t), filepath.Join(bin, "processor")))
}

// startWorker leaves a command running. The shell gives way to it, so that signals reach the worker itself.
func (s *tutorialShell) startWorker(command string) *Process {
	return Start(s.t, s.env, "sh", "-ec", `cd "$1"; exec env `+command, "sh", s.folder)
}

// run runs commands until one fails, and returns both their outputs as Stdout, the way a terminal shows them.
func (s *tutorialShell) run(commands string) Output {
	for _, match := range webAddress.FindAllStringSubmatch(commands, -1) {
		equal(s.t, "the address in a command", match[1], tutorialAddress)
	}
	commands = strings.ReplaceAll(commands, tutorialAddress, s.address)
	// The last line reports the folder on the original standard error, apart from the commands' output.
	script := "exec 3>&2 2>&1\ncd \"$1\"\n" + commands + "pwd >&3\n"
	got := RunProgram(s.t, "sh", s.env, "", "-ec", script, "sh", s.folder)
	if got.Err == nil {
		s.folder = strings.TrimSpace(got.Stderr)
	}
	return got
}

// followPage runs a page's commands as its reader would.
func followPage(t *testing.T, name string) *tutorialShell {
	shell := newTutorialShell(t)
	var worker *Process
	for _, step := range tutorialSteps(t, name) {
		try := func() error { return step.check(shell.run(step.commands)) }
		switch {
		case step.commands == "make build\n":
			shell.build()
		case strings.HasSuffix(step.commands, "./processor run\n"):
			worker = shell.startWorker(step.commands)
		case readOnly.MatchString(step.commands):
			Eventually(t, Patience, try)
		default:
			Must(t, try())
		}
	}
	if worker != nil {
		worker.Stop()
	}
	return shell
}

func TestEachGuideWorksAsWritten(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"cold-chain.md", "metering.md", "vehicles.md", "scaling.md"} {
		t.Run(name, func(t *testing.T) { followPage(t, name) })
	}
}

func TestTheTutorialWorksAsWritten(t *testing.T) {
	shell := followPage(t, "tutorial.md")
	for _, name := range []string{"filtered.csv", "tuned.csv"} {
		checkFilteredBoiler(t, filepath.Join(shell.folder, name))
	}
	for _, name := range []string{"boiler.png", "tuned.png"} {
		checkPicture(t, filepath.Join(shell.folder, name))
	}
}

// checkFilteredBoiler checks what the page's prose says of the results. Its bounds are wide enough for any good filter.
func checkFilteredBoiler(t *testing.T, path string) {
	table := fielddata.Table(t, path)
	name := filepath.Base(path)
	equal(t, "results in "+name, len(table["ts"]), 320)
	at := func(column, clock string) float64 {
		row := slices.Index(table["ts"], "2026-06-01T"+clock+":00Z")
		Must(t, Unless(row >= 0, "%s has no result at %s", name, clock))
		return fielddata.Numbers(table[column])[row]
	}

	atSpike := at("estimate", "07:30")
	Must(t, Unless(math.Abs(atSpike-71) < 1.5, "%s: the estimate at the spike is %v", name, atSpike))
	afterStep := at("estimate", "10:00")
	Must(t, Unless(math.Abs(afterStep-82) < 1.5, "%s: the estimate an hour after the step is %v", name, afterStep))
	grows := at("variance", "11:00") > at("variance", "10:19")
	Must(t, Unless(grows, "%s: the band does not widen across the gap", name))
}

func checkPicture(t *testing.T, path string) {
	file, err := os.Open(path)
	Must(t, err)
	defer file.Close()
	_, err = png.Decode(file)
	Must(t, err)
}
