package mqtt

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"
)

// receiptHeader holds a stored message's receipt, with its place.
const receiptHeader = "Fleetfilter-Receipt"

// A receipt stands for one delivery: its packet's number, its topic and its payload. A broker that sends a message
// again keeps all three, and flags it. It uses the number again only after an acknowledgement, so only the receipts
// of the latest messages count. NATS's own check for duplicates would not do, since it applies to unflagged ones too.
type receipt uint64

// receiptOf takes a number in the place of the packet's for a message that has none.
func receiptOf(d *delivery, number uint64) receipt {
	if d.packetID != 0 {
		number = uint64(d.packetID)
	}
	var hash xxhash.Digest
	hash.ResetWithSeed(number)
	_, _ = hash.WriteString(d.topic + "\x00") // A hash takes all that it is given.
	_, _ = hash.Write(d.payload)
	return receipt(hash.Sum64())
}

// mostReceipts is the number of deliveries for which a receipt counts. It is half of the numbers that
// packets can have. It must be this high because Mosquitto 2.0.11 ignores its own window when it has a long queue.
const mostReceipts = 1 << 15

// placedReceipt is a receipt with its place among all deliveries. Those that are not stored use up packet numbers too.
type placedReceipt struct {
	receipt receipt
	place   uint64
}

func (p placedReceipt) String() string { return fmt.Sprintf("%x.%x", uint64(p.receipt), p.place) }

func parseReceipt(text string) (p placedReceipt, ok bool) {
	hash, place, _ := strings.Cut(text, ".")
	r, hashErr := strconv.ParseUint(hash, 16, 64)
	n, placeErr := strconv.ParseUint(place, 16, 64)
	return placedReceipt{receipt(r), n}, hashErr == nil && placeErr == nil
}

// receipts is those of the latest messages stored.
type receipts struct {
	deliveries uint64          // so far
	order      []placedReceipt // oldest first
	places     map[receipt]uint64
}

// newReceipts takes receipts in any order, and some of them twice.
func newReceipts(deliveries uint64, placed []placedReceipt) receipts {
	all := receipts{deliveries: deliveries, places: map[receipt]uint64{}}
	slices.SortStableFunc(placed, func(a, b placedReceipt) int { return cmp.Compare(a.place, b.place) })
	for _, p := range slices.Compact(placed) {
		all.add(p)
	}
	return all
}

func (all *receipts) has(r receipt) bool {
	place, isKnown := all.places[r]
	return isKnown && place+mostReceipts > all.deliveries
}

func (all *receipts) add(p placedReceipt) {
	all.order = append(all.order, p)
	all.places[p.receipt] = p.place
	all.deliveries = max(all.deliveries, p.place)
	for len(all.order) > 0 && all.order[0].place+mostReceipts <= all.deliveries {
		if oldest := all.order[0]; all.places[oldest.receipt] == oldest.place {
			delete(all.places, oldest.receipt)
		}
		all.order = all.order[1:]
	}
}

const receiptBytes = 16

// encode returns the newest that fit into so many bytes.
func (all *receipts) encode(mostBytes int) (encoded []byte) {
	first := max(0, len(all.order)-mostBytes/receiptBytes)
	for _, p := range all.order[first:] {
		encoded = binary.LittleEndian.AppendUint64(encoded, uint64(p.receipt))
		encoded = binary.LittleEndian.AppendUint64(encoded, p.place)
	}
	return encoded
}

func decodeReceipts(encoded []byte) (placed []placedReceipt) {
	for len(encoded) >= receiptBytes {
		r := receipt(binary.LittleEndian.Uint64(encoded))
		placed = append(placed, placedReceipt{r, binary.LittleEndian.Uint64(encoded[8:])})
		encoded = encoded[receiptBytes:]
	}
	return placed
}
