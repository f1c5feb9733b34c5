package simulation

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/consumer"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

const pipeline record.Pipeline = "sensors"

const events = 16 // of one run, half of which bring input

// The first two have no groups across sensors.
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

// Story says what to play.
type Story struct {
	Seed uint64
	// HasShards begins with one, two or three shards, and changes their number.
	HasShards bool
	// Sabotage, if set, changes each message that a worker sends.
	Sabotage func(*nats.Msg)
}

// director runs one story. It takes the place of the leases, and is far less careful than they are.
type director struct {
	*world
	Story
	dice     *rand.Rand
	names    *broker.Broker // for the streams' names
	ruleSets []*rules.Set
	config   consumer.Config
	line     connection // what all connections have in common
	workers  [2]*worker
	started  int
	running  sync.WaitGroup
	forgets  []state.Forget
	allowed  []string // the faults that may rightly be reported

	// The world's lock guards these.
	shape          broker.Shape // that the streams have
	hasFastBatches bool
	roster         state.Roster
}

// Play runs a story. It returns a hash of all that happened, and what is wrong at the end.
func Play(story Story) (history uint64, err error) {
	d := newDirector(story)
	for i := range d.workers {
		d.workers[i] = d.startWorker()
	}
	d.moveLeases()
	d.playEvents()
	if story.HasShards {
		d.beginChange()
		d.playEvents()
		d.playEvents()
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

func (d *director) playEvents() {
	for range events {
		d.wait(d.pause())
		if d.dice.IntN(2) == 0 {
			d.sendInput()
			d.sendTicks()
		} else {
			d.strike()
		}
	}
}

func newDirector(story Story) *director {
	dice := rand.New(rand.NewPCG(story.Seed, 0))
	d := &director{Story: story, dice: dice, names: broker.New(nil, pipeline), ruleSets: ruleSets}
	isOldServer := dice.IntN(3) == 0
	d.world = &world{
		seed: story.Seed, tables: newTables(), mishaps: pick(dice, 0, 0.005, 0.02), tears: pick(dice, 0, 0.1, 0.4),
		jetStream: newJetStream(pick(dice, 6, 12, broker.MaxBatchMessages)),
	}
	d.hasFastBatches = !isOldServer || dice.IntN(2) == 0
	d.line = connection{skipsMessages: isOldServer, sabotage: story.Sabotage}
	if d.line.skipsMessages {
		d.allowed = append(d.allowed, state.OutputReordered)
	}
	d.config = consumer.Config{
		Shape:              broker.Shape{Partitions: 2}, // Its version is that of a pipeline amid an upgrade.
		MaxRewind:          pick[uint64](dice, 1, 1000),
		Loaders:            pick(dice, 1, 2),
		CheckpointInterval: pick(dice, 700*time.Millisecond, 3*time.Second),
	}
	d.shape = broker.Shape{
		Version: broker.ShapeVersion, Partitions: 2, Mode: pick(dice, broker.ModeReadings, broker.ModeBatches),
	}
	if story.HasShards {
		d.ruleSets = ruleSets[:2]
		d.shape.Partitions = mostShards
		d.shape.Layout.Current = broker.NewGeneration(1 + dice.IntN(mostShards))
		d.config.Shape = d.shape
	}
	d.config.Rules = pick(dice, d.ruleSets...)
	d.configureStreams()
	return d
}

func pick[T any](dice *rand.Rand, choices ...T) T { return choices[dice.IntN(len(choices))] }

// pause is often as short as a request, so that an event falls into the middle of a claim or a commit.
func (d *director) pause() time.Duration {
	return upTo(d.dice, pick(d.dice, 10*time.Millisecond, 100*time.Millisecond, 800*time.Millisecond))
}

// moveLeases gives each unit to one worker, or now and then to both.
func (d *director) moveLeases() {
	var held [2][]int
	var hasSink [2]bool
	choices := [][]int{{0}, {0}, {1}, {1}, {0, 1}}
	if d.dice.IntN(2) == 0 {
		choices = [][]int{pick(d.dice, choices...)} // Whoever holds every partition commits with fast batches.
	}
	for unit := state.SinkUnit; unit < d.config.Shape.Partitions; unit++ {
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

func (d *director) assignAll(w *worker) {
	var units []int
	for unit := range d.config.Shape.Partitions {
		units = append(units, unit)
	}
	d.assign(w, units, true)
}

func (d *director) crash(w *worker) {
	d.locked(func() { w.isDead = true })
	d.stop(w)
}

func (d *director) stop(w *worker) { w.stop() }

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
		d.assign(d.workers[i], w.units, w.hasSinkUnit)
	case 3, 4:
		// A frozen worker does not learn that the other has its work.
		d.locked(func() { w.frozenUntil = time.Now().Add(upTo(d.dice, 3*time.Second)) })
		d.assignAll(d.workers[1-i])
	case 5:
		d.moveLeases()
	case 6:
		d.locked(d.jetStream.restart)
	case 7:
		d.allowed = append(d.allowed, state.TableLostRows)
		d.locked(func() { d.tables.cutPower(time.Now().Add(-upTo(d.dice, 2*time.Second))) })
	case 8:
		w.rules = pick(d.dice, d.ruleSets...)
		for _, stage := range w.crew.stages {
			stage.SetRules(w.rules)
		}
	case 9:
		d.forgets = append(d.forgets, state.Forget{
			ID: int64(len(d.forgets) + 1), Pattern: pick(d.dice, ">", "s1", "*.t"),
		})
		d.assign(w, w.units, w.hasSinkUnit)
	}
}

// sendInput stores a few messages, among them some with many readings, rubbish, and a subject that has no partition.
func (d *director) sendInput() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for range 1 + d.dice.IntN(4) {
		sensor := d.dice.IntN(5)
		partitions := d.shape.Partitions
		subject := fmt.Sprint(pipeline.Prefix(record.Raw), "s", sensor)
		n := record.PartitionOf(subject, partitions)
		shard := d.names.In(d.mappedTo().ShardOf(n, partitions))
		subject = shard.PartitionPrefix(n) + subject
		if sensor == 4 && !d.HasShards { // The checker cannot follow such a series to another partition.
			subject = pipeline.Prefix(record.Raw) + "*"
		}
		value := fmt.Sprint(d.dice.IntN(100))
		many := "[" + strings.Repeat(value+",", d.dice.IntN(8)) + "1]"
		payload := pick(d.dice, value, value, value, many, `{"t":`+value+`,"h":2}`, value+"\nrubbish",
			fmt.Sprintf(`{"mac":"m%d","ts":%d,"w":%s}`, d.dice.IntN(3), 946684800+d.dice.IntN(20), value))
		d.jetStream.streams[shard.Input].store(&nats.Msg{Subject: subject, Data: []byte(payload)})
	}
}

func (d *director) sendTicks() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.shape.Layout.Step >= broker.Draining {
		return
	}
	for _, shard := range d.names.Shards(d.shape.Layout.Current) {
		subject := shard.PartitionPrefix(shard.TickPartition(d.shape.Partitions)) + pipeline.TickSubject()
		d.jetStream.streams[shard.Input].store(&nats.Msg{Subject: subject, Data: []byte(record.TickListening)})
	}
}
