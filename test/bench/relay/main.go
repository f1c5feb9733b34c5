// Command relay is the yardstick of speed. It reads each message of the stream
// IN and publishes one of a result's size to OUT, with no parsing, filter, checkpoint or database.
package main

import (
	"context"
	"log"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const result = `{"sensor":"sim.0001","ts":"2026-06-01T11:59:00Z","value":20.123,"predicted":20.012345678901234,` +
	`"estimate":20.023456789012345,"variance":0.09512492197250393,"gain":0.09512492197250393,` +
	`"status":"ok","seq":123456,"idx":0,"received":"2026-06-01T12:00:00.123456789Z"}`

func main() {
	must := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	conn, err := nats.Connect(os.Getenv("NATS_URL"))
	must(err)
	js, err := jetstream.New(conn, jetstream.WithPublishAsyncMaxPending(8192))
	must(err)
	consumer, err := js.CreateConsumer(context.Background(), "IN", jetstream.ConsumerConfig{
		AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true,
	})
	must(err)
	payload := []byte(result)
	_, err = consumer.Consume(func(m jetstream.Msg) {
		_, err := js.PublishAsync("relay.filtered."+strings.TrimPrefix(m.Subject(), "relay.raw."), payload,
			jetstream.WithStallWait(time.Minute))
		must(err)
	}, jetstream.PullMaxMessages(8192))
	must(err)
	time.Sleep(time.Hour)
}
