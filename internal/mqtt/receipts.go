package mqtt

import (
	"encoding/binary"
	"strconv"

	"github.com/cespare/xxhash/v2"
)

// receiptHeader holds a stored message's receipt, in hexadecimal.
const receiptHeader = "Fleetfilter-Receipt"

// A receipt stands for one delivery: its packet's number, its topic and its payload. A broker that sends a message
// again keeps all three, and marks it. It uses the number again only after an acknowledgement, so only the receipts
// of the latest messages count. NATS's own check for duplicates would not do, since it applies to unmarked ones too.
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

func (r receipt) String() string { return strconv.FormatUint(uint64(r), 16) }

// receipts is those of the latest messages stored. The zero value is ready.
type receipts struct {
	order  []receipt // oldest first
	counts map[receipt]int
}

// mostReceipts is half of the numbers that packets can have. It must be this
// high because Mosquitto 2.0.11 ignores its own window when it has a long queue.
const mostReceipts = 1 << 15

func (all *receipts) has(r receipt) bool { return all.counts[r] > 0 }

func (all *receipts) add(r receipt) {
	if all.counts == nil {
		all.counts = map[receipt]int{}
	}
	all.order = append(all.order, r)
	all.counts[r]++
	if len(all.order) <= mostReceipts {
		return
	}
	oldest := all.order[0]
	all.order = all.order[1:]
	all.counts[oldest]--
	if all.counts[oldest] == 0 {
		delete(all.counts, oldest)
	}
}

// encode returns the newest that fit into so many bytes.
func (all *receipts) encode(mostBytes int) (encoded []byte) {
	for _, r := range all.order[max(0, len(all.order)-mostBytes/8):] {
		encoded = binary.LittleEndian.AppendUint64(encoded, uint64(r))
	}
	return encoded
}

func decodeReceipts(encoded []byte) (all receipts) {
	for ; len(encoded) >= 8; encoded = encoded[8:] {
		all.add(receipt(binary.LittleEndian.Uint64(encoded)))
	}
	return all
}
