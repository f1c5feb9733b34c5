package broker

import "context"

// TornBatch is what the output stream holds of a batch that it did not store whole.
type TornBatch struct {
	Messages []Message
	// BeforeHole counts the messages that came before the first one that the server skipped.
	BeforeHole int
}

// TornBatches reads the output stream after one sequence and through another, which it must have reached.
// It returns the torn batches there.
func (b *Broker) TornBatches(ctx context.Context, identity, after, through uint64) ([]TornBatch, error) {
	if after >= through {
		return nil, nil
	}
	reader, err := b.Read(ctx, b.Output, Position{Stream: identity, Seq: after + 1}, nil)
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	var finder tearFinder
	var messages []Message
	for err == nil {
		select {
		case <-reader.Ready():
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		messages, err = reader.Take(messages)
		for i := range messages {
			finder.add(&messages[i])
			if messages[i].Seq >= through {
				finder.endBatch()
				return finder.torn, nil
			}
		}
	}
	return nil, err
}

// tearFinder goes through a stream's messages in order, and keeps the batches that are not whole.
type tearFinder struct {
	torn []TornBatch

	id         string // of the batch that is being read
	batch      TornBatch
	number     uint64 // of its last message
	hasHole    bool
	committed  bool
	hasRemoved bool // Messages were removed just before, so a hole does not show a tear.
}

func (f *tearFinder) add(m *Message) {
	f.hasRemoved = f.hasRemoved || m.Removed > 0
	if m.Subject == "" {
		return
	}
	id, number := placeInBatch(m.Header)
	if id != f.id {
		f.endBatch()
		f.id = id
	}
	if number != 0 {
		if number != f.number+1 && !f.hasRemoved {
			f.hasHole = true
		}
		f.number = number
		f.committed = m.Header.Get(batchCommitHeader) != ""
		f.batch.Messages = append(f.batch.Messages, *m)
		if !f.hasHole {
			f.batch.BeforeHole++
		}
	}
	f.hasRemoved = false
}

func (f *tearFinder) endBatch() {
	spare := f.batch.Messages[:0]
	if len(f.batch.Messages) > 0 && (f.hasHole || !f.committed) {
		f.torn = append(f.torn, f.batch)
		spare = nil
	}
	*f = tearFinder{torn: f.torn, batch: TornBatch{Messages: spare}, hasRemoved: f.hasRemoved}
}
