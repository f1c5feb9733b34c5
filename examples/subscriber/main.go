// Command subscriber copies results from the output stream to a file, each exactly once, and resumes where it stopped.
//
// The rule that it shows: store your position together with what you did, so that a crash keeps both or neither.
// With a database, that is one transaction. Here the position holds the file's length, and a new run cuts off what
// lies beyond.
//
// With no -out it prints, and what is printed cannot be taken back, so a crash can then repeat the last message.
package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

func main() {
	positionFile := flag.String("position", "position.txt", "the file that says how far the stream is handled")
	outFile := flag.String("out", "", "the file to add results to; unset: print them")
	count := flag.Int("count", 0, "stop after this many messages of results; 0 is never")
	flag.Parse()
	if err := run(context.Background(), *positionFile, *outFile, *count); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, positionFile, outFile string, count int) error {
	journal, err := openJournal(positionFile, outFile)
	if err != nil {
		return err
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
	s := subscriber{js: js, journal: journal, count: count}
	for {
		err := s.follow(ctx)
		if err == nil || errors.Is(err, errCannotGoOn) {
			return err
		}
		log.Println("starting again:", err)
		time.Sleep(time.Second)
	}
}

var errCannotGoOn = errors.New("going on would skip or repeat results")

type subscriber struct {
	js             jetstream.JetStream
	journal        *journal
	count, handled int
}

// follow reads until anything is in doubt. The library's ordered consumer would go on, and hide a gap.
func (s *subscriber) follow(ctx context.Context) error {
	stream, err := s.js.Stream(ctx, "SENSORS_OUT")
	if err != nil {
		return err
	}
	if err := s.checkPosition(ctx, stream); err != nil {
		return err
	}
	// With no filter, sequences follow each other, and so a gap shows.
	consumer, err := stream.CreateConsumer(ctx, jetstream.ConsumerConfig{
		DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: s.journal.last.seq + 1,
		AckPolicy: jetstream.AckNonePolicy, InactiveThreshold: time.Minute,
	})
	if err != nil {
		return err
	}
	messages, err := consumer.Messages(jetstream.PullExpiry(5*time.Second),
		jetstream.WithMessagesErrOnMissingHeartbeat(true))
	if err != nil {
		return err
	}
	defer messages.Stop()
	for delivery := uint64(1); s.count == 0 || s.handled < s.count; delivery++ {
		m, err := messages.Next()
		if err != nil {
			return err
		}
		if err := s.handle(m, delivery); err != nil {
			return err
		}
	}
	return nil
}

// checkPosition notices a stream that was made again or put back, whose sequences now mean other messages.
func (s *subscriber) checkPosition(ctx context.Context, stream jetstream.Stream) error {
	last := s.journal.last
	state := stream.CachedInfo().State
	if last.seq > state.LastSeq {
		return fmt.Errorf("%w: the stream ends before message %d", errCannotGoOn, last.seq)
	}
	if last.time == 0 || last.seq < state.FirstSeq {
		return nil
	}
	m, err := stream.GetMsg(ctx, last.seq)
	if err == nil && m.Time.UnixNano() != last.time {
		return fmt.Errorf("%w: message %d is no longer the one that was handled", errCannotGoOn, last.seq)
	}
	return err
}

func (s *subscriber) handle(m jetstream.Msg, delivery uint64) error {
	meta, err := m.Metadata()
	if err != nil {
		return err
	}
	if meta.Sequence.Consumer != delivery {
		return errors.New("a delivery was lost on the way")
	}
	if last := s.journal.last.seq; last != 0 && meta.Sequence.Stream != last+1 {
		return fmt.Errorf("%w: messages %d to %d were removed unread", errCannotGoOn, last+1, meta.Sequence.Stream-1)
	}
	// A message holds one result on the first subjects, and lines of them on the second.
	var lines []byte
	if strings.HasPrefix(m.Subject(), "sensors.filtered.") || strings.HasPrefix(m.Subject(), "sensors.batch.") {
		lines = append(bytes.TrimSpace(m.Data()), '\n')
		s.handled++
	}
	if err := s.journal.add(lines, meta.Sequence.Stream, meta.Timestamp); err != nil {
		return fmt.Errorf("%w: %w", errCannotGoOn, err)
	}
	return nil
}
