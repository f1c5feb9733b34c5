package operate

import (
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/settings"
	"fleetfilter/internal/state"
	. "fleetfilter/test/testbed"
)

// setUp makes a pipeline of two partitions on a real server, and returns what Setup has printed.
func setUp(t *testing.T) (*Pipeline, *settings.Settings, string) {
	t.Helper()
	s := &settings.Settings{NATSURL: StartNATS(t).URL(), DSN: "off", Pipeline: "sensors", Partitions: new(2)}
	var out strings.Builder
	Must(t, Setup(t.Context(), s, &out))
	return Attach(t, s.NATSURL, "off"), s, out.String()
}

func TestSetupChangesTheModeButNotThePartitions(t *testing.T) {
	t.Parallel()
	_, s, printed := setUp(t)
	Equal(t, "at first", printed,
		"pipeline sensors: 2 partitions, 1 replicas, retention 72h0m0s, output mode readings\n")

	s.Mode = "batches"
	var out strings.Builder
	Must(t, Setup(t.Context(), s, &out))
	Equal(t, "later", out.String(), strings.Replace(printed, "readings", "batches", 1))

	s.Partitions = new(4)
	MustFail(t, Setup(t.Context(), s, &out), "PARTITIONS is 4, but the pipeline was made with 2")
}

func TestResumeSaysWhatItHasDoneInOnePlaceOrEverywhere(t *testing.T) {
	t.Parallel()
	p, _, _ := setUp(t)
	resume := func(where string) string {
		var out strings.Builder
		Must(t, Resume(t.Context(), p.Store, where, &out))
		return out.String()
	}
	Must(t, p.Report(t.Context(), state.Fault{Kind: state.CheckpointLost, Where: "partition 1", Stopped: true}))
	Must(t, p.Report(t.Context(), state.Fault{Kind: state.OutputRemoved, Where: "sink"}))
	Equal(t, "a sound partition", resume("partition 0"), "there is no fault to clear\n")
	Equal(t, "the stopped one", resume("partition 1"), "partition 1 will go on (checkpoint-lost)\n")
	Equal(t, "everywhere", resume(""), "partition 1 will go on (checkpoint-lost)\nsink: cleared output-removed\n")
}

func TestWithNoWorkerForgetRecordsItsRequestAndDoesNotWait(t *testing.T) {
	t.Parallel()
	p, _, _ := setUp(t)
	deadline := time.Now().Add(Patience)
	var out strings.Builder
	Must(t, Forget(t.Context(), p.Store, "plant.>", deadline, &out))
	Must(t, Unless(time.Now().Before(deadline), "it has waited until its deadline"))
	Equal(t, "printed", out.String(), "recorded: each partition forgets \"plant.>\" as soon as a worker runs it\n")
	requests, err := p.Forgets(t.Context())
	Must(t, err)
	Must(t, Unless(len(requests) == 1 && requests[0].Pattern == "plant.>", "the requests are %+v", requests))
}

func TestARequestToForgetIsDoneWhenTheSlowestPartitionHasIt(t *testing.T) {
	status := &state.Status{Partitions: []state.PartitionStatus{
		{Forgot: 9, Forgotten: 2}, {Forgot: 7, Forgotten: 0}, {Forgot: 9, Forgotten: 3},
	}}
	Equal(t, "the last request that all have", lastAppliedByAll(status), 7)
	Equal(t, "series", countForgotten(status), 5)
}
