package sink_test

import (
	"context"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/sink"
	"fleetfilter/internal/state"
	. "fleetfilter/test/testbed"
)

func TestRecordsComeBeforeAndAfterTheSinkStartsAndEachBecomesOneRow(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{broker.ModeReadings, broker.ModeBatches} {
		t.Run(mode, func(t *testing.T) {
			r := newRig(t, mode)
			r.publish()
			r.startSink(undisturbed)
			r.verify()
			r.publish()
			r.verify()
		})
	}
}

// firstRow is an insert of which only the first row is stored.
type firstRow struct{ sink.Rows }

func (firstRow) Len() int { return 1 }

func TestAnInsertFailsOnTheWayAndItsRetryLeavesOneRowForEachRecord(t *testing.T) {
	t.Parallel()
	r := newRig(t, broker.ModeReadings)
	loseReply := func(in insertion) error { return in.send(in.rows) }
	for _, c := range []struct {
		name, table string
		arrive      func(insertion) error
	}{
		{"the request is lost", "readings", func(insertion) error { return nil }},
		{"the reply is lost", "readings", loseReply},
		{"the second table's reply is lost", "rejected", loseReply},
		{"the token is kept without all rows", "readings", func(in insertion) error {
			return in.send(firstRow{in.rows})
		}},
	} {
		t.Log("next:", c.name)
		r.publish()
		var hasFailed atomic.Bool
		stop := r.startSink(func(in insertion) error {
			if in.table != c.table || hasFailed.Load() {
				return in.send(in.rows)
			}
			err := c.arrive(in)
			if err != nil {
				return err
			}
			hasFailed.Store(true)
			return io.ErrUnexpectedEOF
		})
		r.verify()
		stop()
		Must(t, Unless(hasFailed.Load(), "no insert has failed"))
	}
}

func TestASinkCrashesBetweenInsertAndNoteAndTheNextDoublesNoRow(t *testing.T) {
	t.Parallel()
	r := newRig(t, broker.ModeReadings)
	r.publish()
	crashed := make(chan struct{})
	stop := r.startSink(func(in insertion) error {
		err := in.send(in.rows)
		if err == nil && !in.conn.IsClosed() {
			in.conn.Close()
			close(crashed)
		}
		return err
	})
	await(t, crashed, "the first sink inserts")
	stop()
	Must(t, Unless(r.Rows() > 0, "the first sink has stored nothing"))
	Must(t, Unless(r.progress().Pending.Seq != 0, "the range was not noted before its insert"))

	// The stream grows, so a sink that chose its range afresh would come to another token.
	r.publish()
	r.startSink(undisturbed)
	r.verify()
}

func TestASinkFreezesAnotherTakesOverAndTheLateInsertAddsNoRow(t *testing.T) {
	t.Parallel()
	// The tokens must work whatever the user's profile says.
	r := newRig(t, broker.ModeReadings, WithProfile(t, "<deduplicate_insert>disable</deduplicate_insert>"))
	r.publish()
	frozen := make(chan struct{})
	thawed, thaw := context.WithCancel(t.Context())
	defer thaw()
	var once sync.Once
	var answer error
	stop := r.startSink(func(in insertion) error {
		once.Do(func() {
			close(frozen)
			<-thawed.Done()
			answer = in.send(in.rows)
			in.conn.Close() // Otherwise this sink would compete with the next, which only leases prevent.
		})
		return io.ErrUnexpectedEOF
	})
	await(t, frozen, "the first sink inserts")

	r.publish()
	r.startSink(undisturbed)
	r.verify()
	thaw()
	stop()
	Must(t, answer)
	r.verify()
}

func TestATableLosesItsRowsAndTheNextSinkReportsThatAndRefillsIt(t *testing.T) {
	t.Parallel()
	r := newRig(t, broker.ModeReadings)
	r.publish()
	stop := r.startSink(undisturbed)
	r.verify()
	stop()
	Must(t, r.DB.Exec(t.Context(), "TRUNCATE TABLE readings"))

	r.startSink(undisturbed)
	r.AwaitRows(r.records)
	r.verify()
	faults, err := r.Faults(t.Context())
	Must(t, err)
	isReported := slices.ContainsFunc(faults, func(f state.Fault) bool { return f.Kind == state.TableLostRows })
	Must(t, Unless(isReported, "the loss is not among the faults %+v", faults))
}
