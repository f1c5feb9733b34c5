// Writes the key "hex" of each line of messages.jsonl, with the encoder of Eclipse Tahu. To run it:
//   npm install --no-save sparkplug-payload@1.0.3 && node test/tahu/encode.cjs
const fs = require("node:fs");
const tahu = require("sparkplug-payload").get("spBv1.0");
const { Payload } = require("sparkplug-payload/lib/sparkplugPayloadProto").org.eclipse.tahu.protobuf;

/**
 * Tahu's own form always gives a datatype. "raw" goes to its generated code, which can leave that out.
 * @param {{payload?: object, raw?: object}} message
 * @returns {Uint8Array}
 */
function encode(message) {
  return message.raw ? Payload.encode(Payload.fromObject(message.raw)).finish() : tahu.encodePayload(message.payload);
}

const path = `${__dirname}/messages.jsonl`;
let text = "";
for (const line of fs.readFileSync(path, "utf8").trim().split("\n")) {
  const hex = Buffer.from(encode(JSON.parse(line))).toString("hex");
  text += `${JSON.stringify({ ...JSON.parse(line), hex })}\n`;
}
fs.writeFileSync(path, text);
