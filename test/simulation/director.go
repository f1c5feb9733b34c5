package simulation

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing/synctest"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/consumer"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/sink"
	"fleetfilter/internal/state"
)

const pipeline record.Pipeline = "sensors"

const (
	partitions = 2
	events     = 16 // of one run, half of which bring input
)

var ruleSets = []*rules.Set{
	mustParse("rules: [{match: '>', model: random-walk, q: 0.01, r: 1}]\nalerts: [{name: high, match: '>', above: 50}]"),
	mustParse("rules: [{match: '*.t', model: ema, alpha: 0.3}, {match: '*', interval: 1s}]"),
	mustParse("groups: [{name: mean, model: fuse, of: [s0, s1, s2.t]},\n" +
		"  {match: s3, name: c, model: pid, of: t, setpoint: h, kp: 1}]"),
	mustParse("groups: [{name: mean, model: fuse, of: [s1, s2, s3]}]\nalerts: [{name: high, match: mean, above: 9}]"),
}

func mustParse(text string) *rules.Set {
	set, err := rules.Parse(text)
	if err != nil {
		panic(err)
	}
	return set
}

// director runs one seed. It takes the place of the leases, and is far less careful than they are.
type director struct {
	*world
	dice    *rand.Rand
	names   *broker.Broker // for the streams' names
	config  consumer.Config
	line    connection // what all connections have in common
	workers [2]*worker
	started int
	running sync.WaitGroup
	forgets []state.Forget
	allowed []string // the faults that may rightly be reported
}

// worker is a process with its two stages.
type worker struct {
	*process
	store      state.Store
	board      *health.Board
	stage      *consumer.Stage
	shortcut   *sink.Shortcut
	rules      *rules.Set
	partitions []int
	stopStage  context.CancelFunc
	stopSink   context.CancelFunc // nil unless it runs one
	sinkEnded  chan struct{}
}

// Play runs the story of one seed. It returns a hash of all that happened, and what is wrong at the end.
// Sabotage, if set, changes each message that a worker sends.
func Play(seed uint64, sabotage func(*nats.Msg)) (history uint64, err error) {
	d := newDirector(seed, sabotage)
	for i := range d.workers {
		d.workers[i] = d.startWorker()
	}
	d.moveLeases()
	for range events {
		time.Sleep(d.pause())
		if d.dice.IntN(2) == 0 {
			d.sendInput()
			d.sendTick()
		} else {
			d.strike()
		}
	}
	err = d.calmDown()
	history = d.history
	for _, w := range d.workers {
		d.crash(w)
	}
	d.running.Wait()
	time.Sleep(time.Minute) // Whatever is still asleep must end within the bubble.
	return history, cmp.Or(d.check(), err)
}

func newDirector(seed uint64, sabotage func(*nats.Msg)) *director {
	dice := rand.New(rand.NewPCG(seed, 0))
	d := &director{dice: dice, names: broker.New(nil, pipeline)}
	results := pick(dice, record.Filtered, record.Batch)
	isOldServer := dice.IntN(3) == 0
	d.world = &world{
		seed: seed, tables: newTables(), mishaps: pick(dice, 0, 0.005, 0.02), tears: pick(dice, 0, 0.1, 0.4),
		jetStream: newJetStream(pick(dice, 6, 12, broker.MaxBatchMessages),
			jetstream.StreamConfig{
				Name: d.names.Input, Subjects: []string{pipeline.All(record.Part), pipeline.All(record.Raw)},
			},
			jetstream.StreamConfig{
				Name: d.names.Output, AllowBatchPublish: !isOldServer || dice.IntN(2) == 0,
				Subjects: []string{
					pipeline.All(results), pipeline.All(record.Rejected), pipeline.All(record.Events),
					pipeline.All(record.Marker),
				},
			},
			jetstream.StreamConfig{Name: "KV_" + d.names.State, Subjects: []string{"$KV.>"}}),
	}
	d.line = connection{skipsMessages: isOldServer, sabotage: sabotage}
	if d.line.skipsMessages {
		d.allowed = append(d.allowed, state.OutputReordered)
	}
	d.config = consumer.Config{
		Shape: broker.Shape{Partitions: partitions}, Rules: pick(dice, ruleSets...),
		MaxRewind:          pick[uint64](dice, 1, 1000),
		Loaders:            pick(dice, 1, 2),
		CheckpointInterval: pick(dice, 700*time.Millisecond, 3*time.Second),
	}
	return d
}

func pick[T any](dice *rand.Rand, choices ...T) T { return choices[dice.IntN(len(choices))] }

// pause is often as short as a request, so that an event falls into the middle of a claim or a commit.
func (d *director) pause() time.Duration {
	return upTo(d.dice, pick(d.dice, 10*time.Millisecond, 100*time.Millisecond, 800*time.Millisecond))
}

func (d *director) startWorker() *worker {
	d.started++
	w := &worker{
		process: &process{world: d.world, name: fmt.Sprint("w", d.started)}, board: &health.Board{},
		shortcut: sink.NewShortcut(), rules: d.config.Rules,
	}
	line := d.line
	line.process = w.process
	w.store = state.Store{Broker: broker.New(line, pipeline)}
	config := d.config
	config.Store = w.store
	config.Board = w.board
	config.Worker = w.name
	config.Offer = w.shortcut.Offer
	w.stage = consumer.New(config)
	if d.dice.IntN(4) > 0 {
		w.stage.StartEvents() // The others have yet to learn that an upgrade has ended.
	}
	var stop context.Context
	stop, w.stopStage = context.WithCancel(context.Background())
	d.running.Go(func() { w.stage.Run(stop) })
	return w
}

func (d *director) assign(w *worker, partitions []int, hasSink bool) {
	synctest.Wait() // The worker must have finished with this instant, or the order of the two would be left to chance.
	w.partitions = partitions
	w.stage.Assign(partitions, d.forgets)
	if !hasSink && w.stopSink != nil {
		w.stopSink()
		w.stopSink = nil
	}
	if !hasSink || w.stopSink != nil {
		return
	}
	var stop context.Context
	stop, w.stopSink = context.WithCancel(context.Background())
	previous := w.sinkEnded
	ended := make(chan struct{})
	w.sinkEnded = ended
	d.running.Go(func() {
		defer close(ended)
		if previous != nil {
			<-previous
		}
		(&sink.Sink{Store: w.store, DB: tablesClient{w.process}, Board: w.board, Shortcut: w.shortcut}).Run(stop)
	})
}

// moveLeases gives each unit to one worker, or now and then to both.
func (d *director) moveLeases() {
	var held [2][]int
	var hasSink [2]bool
	choices := [][]int{{0}, {0}, {1}, {1}, {0, 1}}
	if d.dice.IntN(2) == 0 {
		choices = [][]int{pick(d.dice, choices...)} // Whoever holds every partition commits with fast batches.
	}
	for unit := state.SinkUnit; unit < partitions; unit++ {
		for _, i := range pick(d.dice, choices...) {
			if unit == state.SinkUnit {
				hasSink[i] = true
			} else {
				held[i] = append(held[i], unit)
			}
		}
	}
	for i, w := range d.workers {
		d.assign(w, held[i], hasSink[i])
	}
}

func (d *director) crash(w *worker) {
	d.locked(func() { w.isDead = true })
	d.stop(w)
}

func (d *director) stop(w *worker) {
	w.stopStage()
	if w.stopSink != nil {
		w.stopSink()
	}
}

func (d *director) locked(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
}

func (d *director) strike() {
	i := d.dice.IntN(len(d.workers))
	w := d.workers[i]
	switch d.dice.IntN(10) {
	case 0, 1, 2:
		pick(d.dice, d.crash, d.crash, d.stop)(w)
		d.workers[i] = d.startWorker()
		d.assign(d.workers[i], w.partitions, w.stopSink != nil)
	case 3, 4:
		// A frozen worker does not learn that the other has its work.
		d.locked(func() { w.frozenUntil = time.Now().Add(upTo(d.dice, 3*time.Second)) })
		d.assign(d.workers[1-i], []int{0, 1}, true)
	case 5:
		d.moveLeases()
	case 6:
		d.locked(d.jetStream.restart)
	case 7:
		d.allowed = append(d.allowed, state.TableLostRows)
		d.locked(func() { d.tables.cutPower(time.Now().Add(-upTo(d.dice, 2*time.Second))) })
	case 8:
		w.rules = pick(d.dice, ruleSets...)
		w.stage.SetRules(w.rules)
	case 9:
		d.forgets = append(d.forgets, state.Forget{
			ID: int64(len(d.forgets) + 1), Pattern: pick(d.dice, ">", "s1", "*.t"),
		})
		d.assign(w, w.partitions, w.stopSink != nil)
	}
}

// sendInput stores a few messages, among them some with many readings, rubbish, and a subject that has no partition.
func (d *director) sendInput() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for range 1 + d.dice.IntN(4) {
		sensor := d.dice.IntN(5)
		subject := fmt.Sprintf("%s.%ss%d", pipeline.Numbered(record.Part, sensor%partitions),
			pipeline.Prefix(record.Raw), sensor)
		if sensor == 4 {
			subject = pipeline.Prefix(record.Raw) + "*"
		}
		value := fmt.Sprint(d.dice.IntN(100))
		many := "[" + strings.Repeat(value+",", d.dice.IntN(8)) + "1]"
		payload := pick(d.dice, value, value, value, many, `{"t":`+value+`,"h":2}`, value+"\nrubbish",
			fmt.Sprintf(`{"mac":"m%d","ts":%d,"w":%s}`, d.dice.IntN(3), 946684800+d.dice.IntN(20), value))
		d.jetStream.streams[d.names.Input].store(&nats.Msg{Subject: subject, Data: []byte(payload)})
	}
}

func (d *director) sendTick() {
	subject := d.names.PartitionPrefix(d.names.TickPartition(partitions)) + pipeline.TickSubject()
	d.locked(func() {
		d.jetStream.streams[d.names.Input].store(&nats.Msg{Subject: subject, Data: []byte(record.TickListening)})
	})
}
