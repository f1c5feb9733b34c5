package mqtt

import (
	"container/list"
	"math"
	"sync"
	"time"
)

// outbox holds the newest message of each topic that has yet to be published, so it grows
// with the series and not with the backlog. A topic keeps its place when its message is replaced.
type outbox struct {
	mu      sync.Mutex
	queue   list.List // of *letter
	resting list.List // of those that the broker has just refused for now
	refused int       // letters that it has refused for now, and has not taken since
	byTopic map[string]*list.Element
	isHeld  bool
	wake    chan struct{}
}

type letter struct {
	outgoing
	seq        uint64 // of the record in the output stream that has given it
	version    int    // counts the replacements
	strikes    int    // connections that were lost while it alone was being sent
	wasRefused bool
	since      time.Time // when it began to wait
}

// notFromStream is the sequence of a letter that no record has given, and so holds back no progress.
const notFromStream = math.MaxUint64

func newOutbox() *outbox {
	return &outbox{byTopic: map[string]*list.Element{}, wake: make(chan struct{}, 1)}
}

func (o *outbox) put(m outgoing, seq uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if element := o.byTopic[m.topic]; element != nil {
		waiting := element.Value.(*letter)
		waiting.payload = m.payload
		waiting.seq = seq
		waiting.version++
		return
	}
	o.byTopic[m.topic] = o.queue.PushBack(&letter{outgoing: m, seq: seq, since: time.Now()})
	o.signal()
}

func (o *outbox) signal() {
	select {
	case o.wake <- struct{}{}:
	default:
	}
}

func (o *outbox) hold(isHeld bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.isHeld && !isHeld {
		o.signal()
	}
	o.isHeld = isHeld
}

// first returns copies of the letters that have waited longest. They stay until they are settled.
func (o *outbox) first(most int) (letters []letter) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.isHeld {
		return nil
	}
	for element := o.queue.Front(); element != nil && len(letters) < most; element = element.Next() {
		letters = append(letters, *element.Value.(*letter))
	}
	return letters
}

// settle removes a letter that first has returned. If it has been replaced meanwhile, it goes to the back.
func (o *outbox) settle(sent *letter) {
	o.mu.Lock()
	defer o.mu.Unlock()
	element := o.byTopic[sent.topic]
	waiting := element.Value.(*letter)
	if waiting.wasRefused {
		waiting.wasRefused = false
		o.refused--
	}
	waiting.since = time.Now()
	if waiting.version == sent.version {
		o.queue.Remove(element)
		delete(o.byTopic, sent.topic)
		return
	}
	o.queue.MoveToBack(element)
}

// strike counts a lost connection against a letter, and returns the count.
func (o *outbox) strike(sent *letter) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	waiting := o.byTopic[sent.topic].Value.(*letter)
	waiting.strikes++
	return waiting.strikes
}

func (o *outbox) clearStrikes(sent *letter) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.byTopic[sent.topic].Value.(*letter).strikes = 0
}

// rest keeps a letter that first has returned out of the queue, until endRest.
func (o *outbox) rest(sent *letter) {
	o.mu.Lock()
	defer o.mu.Unlock()
	waiting := o.queue.Remove(o.byTopic[sent.topic]).(*letter)
	o.byTopic[sent.topic] = o.resting.PushBack(waiting)
	if !waiting.wasRefused {
		waiting.wasRefused = true
		o.refused++
	}
}

func (o *outbox) endRest() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.resting.Len() > 0 {
		waiting := o.resting.Remove(o.resting.Front()).(*letter)
		o.byTopic[waiting.topic] = o.queue.PushBack(waiting)
	}
}

func (o *outbox) hasRefused() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.refused > 0
}

// oldest returns the lowest sequence among the letters, and for how long any has waited at most.
func (o *outbox) oldest() (seq uint64, waited time.Duration) {
	o.mu.Lock()
	defer o.mu.Unlock()
	seq = notFromStream
	now := time.Now()
	for _, letters := range []*list.List{&o.queue, &o.resting} {
		for element := letters.Front(); element != nil; element = element.Next() {
			waiting := element.Value.(*letter)
			seq = min(seq, waiting.seq)
			waited = max(waited, now.Sub(waiting.since))
		}
	}
	return seq, waited
}
