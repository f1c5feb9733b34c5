// Package sink copies the output stream into ClickHouse, each result once.
//
// A retry, or a new owner, sends exactly the range that is noted in KV. The token alone is not enough, because a plain
// MergeTree records a token before the rows, and a crash between the two makes it drop the retry. So after an insert
// with an unknown outcome the sink looks for the range's rows, and sends those that are absent under a new token. It
// does the same where damage makes workers publish records again.
//
// A term is one worker's time as the sink. It starts in recover.go, which takes over the progress in KV and compares it
// with the output stream and the tables:
//
//   - If a range is noted as begun, the term delivers that first. This is all that a plain crash needs.
//   - If the stream has lost its tail, its sequences will come again for other records. A counter in the progress
//     rises, which makes their tokens new.
//   - If records may come that the tables have already, the progress gets a time, CheckUntil. A record that was
//     received before it is looked for in the tables before it is inserted. A marker that says Repeats has the same
//     effect.
//
// The sink also keeps a ledger of how many rows each stretch of the stream gave. It counts them again when it starts
// and when ClickHouse has restarted, and goes back in the stream if any are missing (audit.go).
//
// A worker that holds every partition and the sink has just made the records that its sink would read. The shortcut
// (shortcut.go) passes them on in memory, which saves the server from sending them back. It may drop any commit: at a
// gap in the sequences, the sink reads the stream again.
//
// Rollups are projections of readings, and not materialized views. A crash can leave a materialized view out of step
// with its table, while a projection is stored in the same part as its rows. The price is that rollups expire with the
// rows. A projection cannot drop what is resolved, so events_active does use a materialized view. Its table may take a
// row twice, and the sink writes a range's events there again after any doubt.
package sink
