package sparkplug

import (
	"math"

	"github.com/cespare/xxhash/v2"

	"fleetfilter/internal/binio"
)

// A node numbers its messages and those of its devices from 0 to 255, and round again. Its birth starts the count.
// A node may be born again with other aliases and no death between, so only the count shows a birth that was missed.

// mostLostAcrossTheTop is how many lost messages may explain a count that has fallen.
const mostLostAcrossTheTop = 32

// Count is how far a node has counted.
type Count struct {
	HasRestarted bool // The count has started again since the last birth of the node that was seen.

	last     uint8
	unread   uint8  // messages since the last whose numbers could not be read
	digest   uint64 // of the last payload
	hasRisen bool   // The node does count. Some give every message the same number.
}

// Notice is what a message shows of its node, besides readings.
type Notice struct {
	Node     string
	Kind     NoticeKind
	From, To uint8 // the numbers before and after a gap
}

// NoticeKind says what has happened.
type NoticeKind uint8

// The kinds of notice.
const (
	Born         NoticeKind = iota
	Gap                     // Messages were lost.
	Restart                 // Messages were lost, and a birth of the node was most likely one of them.
	UnknownAlias            // No birth that was seen explains a metric.
)

// StartCount returns the count of a node whose first message has come.
func StartCount(seq uint8, payload []byte) Count {
	return Count{last: seq, digest: xxhash.Sum64(payload)}
}

// Take follows the count to the next message. It reports whether that shows a Gap or a Restart.
func (c *Count) Take(seq uint8, payload []byte) (notice Notice, isBroken bool) {
	notice = Notice{Kind: Gap, From: c.last, To: seq}
	lost := seq - c.last - 1 // This wraps as the count does.
	digest := xxhash.Sum64(payload)
	isRepeat := seq == c.last && (digest == c.digest || !c.hasRisen)
	if !isRepeat {
		lost -= min(lost, c.unread)
		c.unread = 0
	}
	if !isRepeat && seq <= c.last && lost > mostLostAcrossTheTop {
		notice.Kind = Restart
		c.HasRestarted = true
	}
	c.hasRisen = c.hasRisen || lost == 0
	c.last = seq
	c.digest = digest
	return notice, lost > 0 && !isRepeat
}

// TakeUnread allows for a message whose number cannot be read. The next may skip one number, but need not,
// since the message may have been a repeat, or may not have come from the node.
func (c *Count) TakeUnread() {
	if c.unread < math.MaxUint8 {
		c.unread++
	}
}

// Transfer writes the count, or reads it.
func (c *Count) Transfer(codec *binio.Codec) {
	codec.Uint8(&c.last)
	codec.Uint8(&c.unread)
	codec.Uint64(&c.digest)
	codec.Bool(&c.HasRestarted, &c.hasRisen)
}
