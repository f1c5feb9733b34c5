package series

import (
	"time"

	"fleetfilter/internal/record"
)

// A device whose clock stands still sends new values under one time. A filter would never move on from that
// time, so it gets the broker's instead, until the device's moves again.

const (
	// stillMessages is how many messages under one time show that. The first of them has a new value.
	stillMessages = 3
	// leastStillness is the time that they must span, since a fast sensor's clock may count whole seconds.
	leastStillness = 3 * time.Second
)

// stillness is the live messages that have come under the series' last time, since one brought a new value.
type stillness struct {
	firstReceived, lastReceived int64
	messages                    uint8 // up to stillMessages
	isStill                     bool  // The filter's time is the broker's.
}

// followStillness takes a reading that is not late, and reports whether its device's clock stands still.
func (s *Series) followStillness(in *record.Reading, how Arrival) bool {
	isSameTime := in.TS == s.LastTS && in.Clock == record.DeviceClock && how.Source == FromDevice
	switch hasBegun := s.rare != nil && s.rare.still.messages > 0; {
	case !hasBegun && (!isSameTime || s.isRepeatedBy(in)):
		return false
	case !hasBegun:
		s.needRare().still = stillness{firstReceived: how.Received, lastReceived: how.Received, messages: 1}
		return false
	case !isSameTime:
		if s.rare.still.isStill {
			s.shiftFilterTime(in.TS - how.Received)
		}
		s.rare.still = stillness{}
		return false
	}
	still := &s.rare.still
	if how.Received > still.lastReceived {
		still.lastReceived = how.Received
		still.messages = min(still.messages+1, stillMessages)
	}
	hasLasted := time.Duration(how.Received-still.firstReceived) >= leastStillness
	if !still.isStill && hasLasted && still.messages == stillMessages {
		still.isStill = true
		s.shiftFilterTime(still.firstReceived - in.TS)
	}
	return still.isStill
}

func (t *Track) shiftFilterTime(by int64) {
	if t.AppliedTS != Never {
		t.AppliedTS += by
	}
}
