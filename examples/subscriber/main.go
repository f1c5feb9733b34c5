// Command subscriber copies results to a file, each exactly once, and resumes where it stopped.
//
// The rule that it shows: store the cursor together with what you did, so that a crash keeps both or neither.
// With a database, that is one transaction. Here the cursor is stored with the file's length, and a new run cuts off
// what lies beyond.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"os"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/client"
)

func main() {
	pattern := flag.String("match", ">", "the series to copy")
	positionFile := flag.String("position", "position.txt", "the file that says how far they are copied")
	outFile := flag.String("out", "results.jsonl", "the file of results")
	flag.Parse()
	log.Fatal(run(context.Background(), *pattern, *positionFile, *outFile))
}

func run(ctx context.Context, pattern, positionFile, outFile string) error {
	var length int64
	var cursor client.Cursor
	saved, err := os.ReadFile(positionFile)
	if err == nil {
		_, err = fmt.Sscan(string(saved), &length, &cursor)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s: %w", positionFile, err)
	}
	out, err := os.OpenFile(outFile, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	if info, err := out.Stat(); err != nil || info.Size() < length {
		return fmt.Errorf("%s lacks results that were copied to it", outFile)
	}
	if err := out.Truncate(length); err != nil {
		return err
	}
	conn, err := nats.Connect(os.Getenv("NATS_URL"), nats.MaxReconnects(-1))
	if err != nil {
		return err
	}
	subscription, err := client.New(conn, client.Options{}).Subscribe(ctx, pattern, cursor)
	if err != nil {
		return err
	}
	for savedAt := time.Now(); ; {
		// The cursor moves on even while nothing matches, and must not fall behind the stream's retention.
		waiting, cancel := context.WithTimeout(ctx, time.Minute)
		record, err := subscription.Next(waiting)
		cancel()
		if err != nil && !errors.Is(err, context.DeadlineExceeded) {
			return err
		}
		if record.Result != nil {
			written, err := fmt.Fprintf(out, "%s\n", record.Result.JSON)
			if err != nil {
				return err
			}
			length += int64(written)
		}
		if time.Since(savedAt) > 100*time.Millisecond {
			savedAt = time.Now()
			if err := save(out, positionFile, fmt.Appendln(nil, length, subscription.Cursor())); err != nil {
				return err
			}
		}
	}
}

// save replaces the position all at once, when the results are safely on the disk.
func save(out *os.File, path string, text []byte) error {
	if err := out.Sync(); err != nil {
		return err
	}
	if err := os.WriteFile(path+".new", text, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}
