package mqtt

import (
	"testing"

	. "fleetfilter/test/testbed"
)

func TestAReceiptDependsOnThePacketsNumberTopicAndPayload(t *testing.T) {
	original := delivery{topic: "a/b", payload: []byte("1"), packetID: 7}
	again := original
	again.isRedelivery = true
	Equal(t, "the receipt of a redelivery", incomingOf(again).receipt, incomingOf(original).receipt)
	for _, other := range []delivery{
		{topic: "a/b", payload: []byte("1"), packetID: 8},
		{topic: "a/b", payload: []byte("2"), packetID: 7},
		{topic: "a/", payload: []byte("b1"), packetID: 7},
	} {
		Must(t, Unless(incomingOf(other).receipt != incomingOf(original).receipt, "%+v has the same receipt", other))
	}
}

func TestAReceiptCountsForHalfOfThePacketNumbers(t *testing.T) {
	all := newReceipts(0, []placedReceipt{{receipt: 2, place: 2}, {receipt: 1, place: 1}, {receipt: 2, place: 2}})
	all.add(placedReceipt{receipt: 2, place: 32768})
	Equal(t, "known within 32768 deliveries", all.has(1), true)
	all.add(placedReceipt{receipt: 3, place: 32770})
	Equal(t, "known after them", all.has(1), false)
	Equal(t, "known from its second place", all.has(2), true)
	Equal(t, "receipts in memory", len(all.places), 2)
}

func TestReceiptsAreStoredAsEarlierReleasesStoredThem(t *testing.T) {
	newest := placedReceipt{receipt: 0xab01, place: 0x1f}
	Equal(t, "the header", newest.String(), "ab01.1f")
	parsed, ok := parseReceipt("ab01.1f")
	Must(t, Unless(ok && parsed == newest, "got %v", parsed))
	for _, text := range []string{"", "ab01", "ab01.", "x.1"} {
		_, ok := parseReceipt(text)
		Equal(t, "whether "+text+" is read", ok, false)
	}

	const stored = "\x01\xab\x00\x00\x00\x00\x00\x00\x1f\x00\x00\x00\x00\x00\x00\x00"
	all := newReceipts(0, []placedReceipt{{receipt: 1, place: 1}, newest})
	Equal(t, "what fits into 31 bytes", string(all.encode(31)), stored)
	Equal(t, "decoded, with a stray byte", decodeReceipts([]byte(stored+"x")), []placedReceipt{newest})
}
