// Copies the results of a pipeline with one shard to a file, each exactly once, and resumes where it stopped.
// The position is stored with the file's length, and a new run cuts off what lies beyond.
// It ends at any doubt, so run it under something that starts it again.
//
//   node subscriber.js results.jsonl
import fs from "node:fs";
import { DeliverPolicy, jetstream } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";

const outFile = process.argv[2] ?? "results.jsonl";
const positionFile = `${outFile}.position`;

/** @type {{seq: number, time: number, length: number}} The last message that was handled, and the length after it. */
let last = { seq: 0, time: 0, length: 0 };
if (fs.existsSync(positionFile)) {
  last = JSON.parse(fs.readFileSync(positionFile, "utf8"));
}
const out = fs.openSync(outFile, "a");
if (fs.fstatSync(out).size < last.length) {
  throw new Error(`${outFile} lacks results that were copied to it`);
}
fs.ftruncateSync(out, last.length);

const connection = await connect({ servers: process.env.NATS_URL, reconnect: false });
const stream = await jetstream(connection).streams.get("SENSORS_OUT");
const { state } = await stream.info();
if (last.seq >= Math.max(state.first_seq, 1)) {
  const handled = await stream.getMessage({ seq: last.seq });
  // The library rounds the two times differently.
  if (!handled || Math.abs(handled.time.getTime() - last.time) > 1) {
    throw new Error("the stream was made again or restored, so its sequences now mean other messages");
  }
}

// With no filter, sequences follow each other, and so a gap shows.
const consumer = await stream.getConsumer({ deliver_policy: DeliverPolicy.StartSequence, opt_start_seq: last.seq + 1 });
for await (const message of await consumer.consume({ abort_on_missing_resource: true })) {
  if (last.seq !== 0 && message.seq !== last.seq + 1) {
    throw new Error(`messages ${last.seq + 1} to ${message.seq - 1} were removed unread`);
  }
  if (message.subject === "sensors.marker.end") {
    throw new Error(`the pipeline has gone on in shards: ${message.string()}`);
  }
  // A message holds one result on the first subjects, and lines of them on the second.
  const hasResults = /^sensors\.(filtered|batch)\./.test(message.subject);
  const written = hasResults ? fs.writeSync(out, `${message.string().trim()}\n`) : 0;
  last = { seq: message.seq, time: message.time.getTime(), length: last.length + written };
  if (message.info.pending === 0 || message.seq % 1000 === 0) {
    fs.fsyncSync(out);
    fs.writeFileSync(`${positionFile}.new`, JSON.stringify(last));
    fs.renameSync(`${positionFile}.new`, positionFile);
  }
}
throw new Error("the connection to NATS has ended");
