// Package consumer is the filter stage. It reads the partitions that a worker holds,
// filters them, commits the records with fenced markers, and checkpoints the series.
//
// One goroutine, the loop, owns every partition. It has three helpers: the committer, the checkpointer and
// the claimer. Each runs at most one job beside the loop. A job gets copies of what it needs, and its
// outcome goes back to the loop, so that nothing is shared.
//
// # Checkpoints
//
// Every CHECKPOINT_INTERVAL, the series that have changed go to KV as new chunks, and then the head moves by
// compare-and-set. A crash before that leaves the last checkpoint whole. The head waits until the marker has reached
// its position, since a replay from a later head would skip records.
//
// The loop encodes chunks between messages. A series that is about to change is encoded first, so filtering goes on
// meanwhile. When half of the stored entries are outdated, all series are written afresh.
//
// A claim loads the newest chunk first, and skips the entries of series that it has already. It reads with direct gets,
// which are cheap, but which a replica that lags may answer. If the copy does not have the checksum that the head
// gives, or none comes, the claim asks the stream's leader.
//
// New rules and forget take effect by writing a checkpoint at a moment when the partition is level with its marker. So
// no replay ever crosses such a change. Only that partition pauses for it, and its messages wait in a backlog
// (change.go). A partition that is handed over also takes its last checkpoint beside the others (leave.go).
//
// The rules are stored once, in chunks under their SHA-256, and each head names that digest (state/rules.go). A job
// removes those that no head has named for five minutes.
//
// # Torn batches
//
// A server that runs out of room while it stores a batch keeps a part of it. From 2.14.6 it keeps the start, and does
// not answer. Earlier servers skip the messages that do not fit, and may confirm the batch with its markers. Either way
// the stream then has records that no trustworthy marker covers, and a replay would publish them again.
//
//   - Every stored message carries its batch's id and its number in the batch. After each commit, the worker checks
//     that the first message is where those numbers put it. A marker that fails this check counts as the one before it.
//   - Before a worker sends records again, it makes sure that no earlier try can still arrive, by writing a new marker.
//     It then reads the output stream from the last good marker, and leaves out the records that it finds in torn
//     batches.
//   - Until the partition has passed those records, its markers carry the start of that search, the floor. So a later
//     owner finds them too.
//
// # Current values
//
// Each series keeps its latest result, also in checkpoints. The loop only copies those that are asked for. Another
// goroutine searches the sorted names (fleet/directory.go), waits for the commit that holds the copies, and checks that
// the partition's last marker is still this worker's (current.go). A partition that is replaying refuses.
//
// # Claims
//
// Say that a partition's head is at input 100 and its marker at 180, and that its worker dies with records up to 200
// unsent.
//
//  1. Another worker gets the lease, and claims the partition (recovery.go). It reads the head.
//  2. It writes a marker and a head with a higher epoch. The marker moves the fence, so nothing that the old owner might
//     still send is stored. If the old owner wrote first, the claim fails and starts again.
//  3. It searches the output stream for torn batches.
//  4. It loads the series, and filters the input from 100. Up to 180 this only rebuilds the series. From there on it
//     publishes.
//
// The worker's running partitions go on during a claim. Those that it claims at one time form a round, which shares one
// search for torn batches (round.go). Each starts as soon as its own series are loaded. Partitions that are far behind
// the others get a second feed, the chaser, until they have caught up.
//
// damage.go decides what to do when the streams or the checkpoint are not as they were left. A lost checkpoint is
// rebuilt from the input without asking only if its marker shows no edits: changes of the rules, or forget, which a
// replay would not make.
//
// An idle partition's marker is written again every minute, or four times per RETENTION if that is shorter, so that
// retention always leaves one.
package consumer
