//go:build faults

package faults

import (
	"time"

	"fleetfilter/internal/state"
	. "fleetfilter/test/testbed"
)

var storageFaults = []fault{
	{"fill the disk", (*arena).fillDisk},
	{"restore the streams", (*arena).restoreStreams},
	{"cut the power", (*arena).cutPower},
	{"restore ClickHouse", (*arena).restoreClickHouse},
}

// fillDisk lets a backlog meet the account's limit, and frees room in steps that are too small for it.
func (a *arena) fillDisk() {
	leaveRoom := func(bytes uint64) { a.nodes[0].LeaveRoom(bytes, a.nodes[1:]...) }
	if a.nodes[0].Config.Oldest {
		a.allowed = append(a.allowed, state.OutputReordered)
	}
	a.killWorkers()
	time.Sleep(time.Second)
	a.sending.Lock() // Otherwise new input would take all the room.
	defer a.sending.Unlock()
	leaveRoom(20_000 + a.rng.Uint64N(100_000))
	a.revive()
	for range 3 {
		time.Sleep(1500 * time.Millisecond)
		leaveRoom(400 + a.rng.Uint64N(60_000))
		a.anyWorker().Restart()
	}
	a.pause()
	leaveRoom(4 << 30)
}

// restoreStreams does what docs/operating.md says about moving a pipeline.
func (a *arena) restoreStreams() {
	a.sending.Lock()
	defer a.sending.Unlock()
	a.killWorkers()
	for _, stream := range a.Streams() {
		Eventually(a.t, Patience, func() error { _, err := a.Info(a.t.Context(), stream); return err })
	}
	a.Restore(a.BackUp(a.Streams()...))
}

// cutPower kills everything, and takes from ClickHouse what it wrote last.
// NATS keeps its files, as under sync_interval: always.
func (a *arena) cutPower() {
	a.allowed = append(a.allowed, state.TableLostRows)
	a.AwaitRows(max(a.Rows(), 0) + 1)
	a.killWorkers()
	for _, n := range a.nodes {
		n.Kill()
	}
	a.ClickHouse.CutPower(time.Now().Add(-3 * time.Second))
}

func (a *arena) restoreClickHouse() {
	a.allowed = append(a.allowed, state.TableLostRows)
	a.ClickHouse.Kill()
	older := a.ClickHouse.Copy()
	a.ClickHouse.Start()
	a.AwaitRows(0)
	a.AwaitRows(a.Rows() + 1000)
	a.ClickHouse.Kill()
	a.ClickHouse.PutBack(older)
}

func (a *arena) killWorkers() {
	for _, w := range a.workers {
		w.Kill()
	}
}
