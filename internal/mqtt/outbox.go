package mqtt

import (
	"container/list"
	"math"
	"sync"
)

// outbox holds the newest message of each topic that has yet to be published, so it grows
// with the series and not with the backlog. A topic keeps its place when its message is replaced.
type outbox struct {
	mu      sync.Mutex
	queue   list.List // of *letter
	byTopic map[string]*list.Element
	isHeld  bool
	wake    chan struct{}
}

type letter struct {
	outgoing
	seq     uint64 // of the record in the output stream that has given it
	version int    // counts the replacements
	strikes int    // connections that were lost while it alone was being sent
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
	o.byTopic[m.topic] = o.queue.PushBack(&letter{outgoing: m, seq: seq})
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
	for element := o.queue.Front(); element != nil && len(letters) < most && !o.isHeld; element = element.Next() {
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

func (o *outbox) hasNoneBefore(seq uint64) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	for element := o.queue.Front(); element != nil; element = element.Next() {
		if element.Value.(*letter).seq < seq {
			return false
		}
	}
	return true
}
