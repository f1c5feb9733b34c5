// Command subscriber prints results, and resumes where it stopped.
//
// It keeps the output stream's sequence in a file. A program that stores results
// should keep that number in the same transaction, and then sees each exactly once.
package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

func main() {
	file := flag.String("position", "position.txt", "the file that holds the last sequence handled")
	count := flag.Int("count", 0, "stop after this many messages; 0 is never")
	flag.Parse()
	if err := subscribe(context.Background(), *file, *count); err != nil {
		log.Fatal(err)
	}
}

func subscribe(ctx context.Context, file string, count int) error {
	var last uint64
	if text, err := os.ReadFile(file); err == nil {
		if last, err = strconv.ParseUint(string(text), 10, 64); err != nil {
			return err
		}
	}
	conn, err := nats.Connect(cmp.Or(os.Getenv("NATS_URL"), nats.DefaultURL), nats.MaxReconnects(-1))
	if err != nil {
		return err
	}
	defer conn.Close()
	js, err := jetstream.New(conn)
	if err != nil {
		return err
	}
	consumer, err := js.OrderedConsumer(ctx, "SENSORS_OUT", jetstream.OrderedConsumerConfig{
		// A message holds one result on the first subjects, and lines of them on the second.
		FilterSubjects: []string{"sensors.filtered.>", "sensors.batch.>"},
		DeliverPolicy:  jetstream.DeliverByStartSequencePolicy, OptStartSeq: last + 1,
	})
	if err != nil {
		return err
	}
	messages, err := consumer.Messages()
	if err != nil {
		return err
	}
	defer messages.Stop()
	for n := 0; count == 0 || n < count; n++ {
		m, err := messages.Next()
		if err != nil {
			return err
		}
		meta, err := m.Metadata()
		if err != nil {
			return err
		}
		fmt.Printf("%s\n", m.Data())
		if err := os.WriteFile(file+".new", strconv.AppendUint(nil, meta.Sequence.Stream, 10), 0o600); err != nil {
			return err
		}
		if err := os.Rename(file+".new", file); err != nil {
			return err
		}
	}
	return nil
}
