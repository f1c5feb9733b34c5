package series

import "time"

const (
	// setBackRun is how many late messages in a row, at the pace of their times, show that the clock was set back.
	setBackRun = 5
	// leastPace is the least share of the advance of their times that such messages take to arrive.
	// A backlog comes faster. The rest is room for the jitter of the link.
	leastPace = 0.8
	// longestPause is the number of current readings after which a run is over, and its memory is freed.
	longestPause = 32
)

// Source says what a reading's arrival tells about its device's clock.
type Source uint8

// The sources of a reading.
const (
	FromFile    Source = iota // It has no arrival, so each reading counts as a message at the pace of its time.
	FromDevice                // It came when the device or its gateway sent it.
	FromReplay                // It is from a file that was sorted, which never sets a clock back.
	FromHistory               // Its device says that it is from the past, so it is late whatever its time.
)

// Arrival is how a reading came.
type Arrival struct {
	Received int64 // the broker's time
	Source   Source
	// EndsMessage says that no later reading of the series is in the same message. It matters only for a late one.
	EndsMessage bool
}

// Cadence tells a backlog from a clock that was set back.
type Cadence struct {
	pause uint8 // current readings since the last late one

	// These are about the late messages that have come in a row at the pace of their times.
	// Each counts with its newest.
	messages                uint8
	firstTS, firstReceived  int64
	previousTS, ofMessageTS int64 // of the message before, and so far of this one
}

// NewCadence returns that of a run which has yet to get its first reading.
func NewCadence() Cadence { return Cadence{ofMessageTS: Never} }

// NoteCurrent takes note of a reading that was not late, which shows that
// the device's clock has not been set back. It reports whether the run is over.
func (c *Cadence) NoteCurrent() (isOver bool) {
	c.messages = 0
	c.pause++
	return c.pause >= longestPause
}

// NoteLate takes note of a late reading. It reports whether that ends a message which shows a clock that was set back.
// IsRepeat says that it brings nothing new, and so was only sent again.
func (c *Cadence) NoteLate(ts int64, how Arrival, isRepeat bool) (isSetBack bool) {
	c.pause = 0
	c.ofMessageTS = max(c.ofMessageTS, ts)
	if !how.EndsMessage && how.Source != FromFile {
		return false
	}
	c.endMessage(how, isRepeat)
	return c.messages >= setBackRun
}

// endMessage counts the message if it keeps the pace, and else starts the count again with it.
func (c *Cadence) endMessage(how Arrival, isRepeat bool) {
	newest := c.ofMessageTS
	c.ofMessageTS = Never
	if c.messages > 0 && newest == c.previousTS {
		// It was sent twice, unless the clock was set back and then stood still.
		hasLasted := time.Duration(how.Received-c.firstReceived) >= leastStillness
		if how.Source == FromDevice && hasLasted && !isRepeat {
			c.messages = min(c.messages+1, setBackRun)
		}
		return
	}
	advance := float64(newest) - float64(c.firstTS)
	keepsPace := how.Source == FromFile ||
		how.Source == FromDevice && float64(how.Received-c.firstReceived) >= leastPace*advance
	if c.messages == 0 || newest < c.previousTS || !keepsPace {
		c.messages = 0
		c.firstTS = newest
		c.firstReceived = how.Received
	}
	c.messages = min(c.messages+1, setBackRun)
	c.previousTS = newest
}
