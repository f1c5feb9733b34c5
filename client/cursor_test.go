package client

import (
	"testing"

	"fleetfilter/internal/broker"
	"fleetfilter/test/testbed"
)

// Programs have stored these, so they must never change their meaning.
func TestCursorsOfVersion1Open(t *testing.T) {
	at := broker.Position{Stream: 1780315200000000001, Seq: 1042, Idx: 3, At: 1780315260000000002}
	for cursor, want := range map[Cursor]place{
		"1/1/0/1780315200000000001-1042-3-1780315260000000002": {positions: []broker.Position{at}},
		"1/2/77/0-1-0-0/1780315200000000001-1042-3-1780315260000000002/0-1-0-0": {
			generation: broker.Generation{Shards: 2, Since: 77}, positions: []broker.Position{{Seq: 1}, at, {Seq: 1}},
		},
	} {
		got, err := parseCursor(cursor)
		testbed.Must(t, err)
		testbed.Equal(t, "the place", got, want)
	}
	for _, cursor := range []Cursor{
		"7", "2/1/0/1-1-0-1", "1/2/0/1-1-0-1", "1/1/0/1-1-0", "1/1/0/1-1-0-1\n", "1/0/0/1-1-0-1", "1/-3/0/1-1-0-1",
		"1/1/0/1-0-0-1",
	} {
		_, err := parseCursor(cursor)
		testbed.MustFail(t, err, "is no cursor")
	}
}
