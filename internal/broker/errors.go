package broker

import (
	"errors"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/health"
)

// The server's codes for the refusals that this package acts on.
const (
	codeAccountFull      jetstream.ErrorCode = 10002
	codeServerFull       jetstream.ErrorCode = 10023
	codeTooManyConsumers jetstream.ErrorCode = 10026
	codeTooManyStreams   jetstream.ErrorCode = 10027
	codeCannotReserve    jetstream.ErrorCode = 10047
	codeBadConfig        jetstream.ErrorCode = 10052
	codeMessageTooLarge  jetstream.ErrorCode = 10054
	codeSubjectsTaken    jetstream.ErrorCode = 10065
	codeNoCluster        jetstream.ErrorCode = 10074
	codeStoreFailed      jetstream.ErrorCode = 10077
	codeMaxBytesRequired jetstream.ErrorCode = 10113
	codeMaxBytesTooHigh  jetstream.ErrorCode = 10122
	codeWriteInFlight    jetstream.ErrorCode = 10164
	codeBatchIncomplete  jetstream.ErrorCode = 10176
	codeBatchTooLarge    jetstream.ErrorCode = 10199
	codeTooManyBatches   jetstream.ErrorCode = 10210
)

// ErrConflict means that a conditional write found another sequence, and stored nothing.
var ErrConflict = errors.New("another writer came first")

// ErrClosed means that the client has given up for good, as it does when the server reports a violation of its limits.
var ErrClosed = errors.New("the connection to NATS was closed")

// FullAdvice says what to do when NATS has no room.
const FullAdvice = "NATS is full, until retention frees room or STREAM_MAX_BYTES or the server's storage is raised"

// remedies says what to do about refusals that a running pipeline can meet.
var remedies = map[jetstream.ErrorCode]string{
	codeAccountFull:      FullAdvice,
	codeServerFull:       FullAdvice,
	codeStoreFailed:      FullAdvice,
	codeBatchIncomplete:  "a message of the batch was refused, which mostly means that " + FullAdvice,
	codeTooManyConsumers: "raise max_consumers in NATS to four for each worker, besides your own consumers",
	codeMessageTooLarge:  "remove the stream's max_msg_size",
	codeBatchTooLarge:    "raise the limit batch { max_msgs } in NATS to 10 or more",
}

// settingRemedies says what to do about refusals of a stream's configuration, which no retry cures.
var settingRemedies = map[jetstream.ErrorCode]string{
	codeTooManyStreams:   "a pipeline needs 4 streams, or with shards 5 and 3 for each, so raise the account's max_streams",
	codeCannotReserve:    "lower STREAM_MAX_BYTES, or give the server more storage",
	codeBadConfig:        "check the pipeline's settings",
	codeSubjectsTaken:    "another stream has these subjects: name it in SOURCE_STREAM, or change PIPELINE",
	codeNoCluster:        "REPLICAS above 1 needs a cluster",
	codeMaxBytesRequired: "set STREAM_MAX_BYTES",
	codeMaxBytesTooHigh:  "lower STREAM_MAX_BYTES, or raise the account's disk_max_stream_bytes",
}

func codeOf(err error) jetstream.ErrorCode {
	var refusal *jetstream.APIError
	if errors.As(err, &refusal) {
		return refusal.ErrorCode
	}
	return 0
}

// IsContention reports whether a conditional write lost to another, or to one that is still in flight in a cluster.
func IsContention(err error) bool {
	return errors.Is(err, ErrConflict) || codeOf(err) == codeWriteInFlight
}

// Doubt says how much is unknown after a commit that failed.
type Doubt int

// The degrees of doubt.
const (
	NoDoubt    Doubt = iota // The server refused the batch before it stored any of it.
	MayBeTorn               // The server is done with the batch, and may have stored a part.
	MayYetLand              // No answer rules out that the server stores the batch, or a part, at some later time.
)

// DoubtAfter returns the doubt that the error of a commit leaves.
func DoubtAfter(err error) Doubt {
	var refusal *jetstream.APIError
	if !errors.As(err, &refusal) {
		return MayYetLand
	}
	// A stream's own limit shares its code with a failure of the disk, so only the text tells them apart.
	isAtOwnLimit := refusal.ErrorCode == codeStoreFailed && refusal.Description == "maximum bytes exceeded"
	switch code := refusal.ErrorCode; {
	case isAtOwnLimit, code == codeBatchIncomplete, code == codeBatchTooLarge:
		return NoDoubt
	case code == codeAccountFull, code == codeServerFull:
		return MayBeTorn
	}
	return MayYetLand
}

// explain adds to the error of a request what its reader needs in order to act.
func (b *Broker) explain(stream string, err error) error {
	if err == nil || errors.Is(err, ErrConflict) {
		return err
	}
	link := b.Server.Link()
	remedy := remedies[codeOf(err)]
	switch {
	case link.IsClosed:
		return health.Final{Err: ErrClosed}
	case !link.IsConnected:
		return errors.New("not connected to NATS")
	case errors.Is(err, nats.ErrMaxPayload):
		return fmt.Errorf("a message for stream %s is larger than %d bytes; "+
			"raise max_payload in NATS, and restart the worker: %w",
			stream, link.MaxPayload, err)
	case remedy != "":
		return fmt.Errorf("%s (stream %s: %w)", remedy, stream, err)
	}
	return fmt.Errorf("stream %s: %w", stream, err)
}

// advise makes the server's refusal of a setting final, and names the setting.
func advise(err error) error {
	if remedy := settingRemedies[codeOf(err)]; remedy != "" {
		return health.Final{Err: fmt.Errorf("%w; %s", err, remedy)}
	}
	return err
}
