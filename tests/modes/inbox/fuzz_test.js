/** The readers of an inbox, on input that is cut up or changed at random. */

import { Buffer } from "node:buffer";
import { X25519 } from "../../../lib/formats/age/key_exchange.ts";
import { sealWhole } from "../../../lib/formats/age/file.ts";
import {
  newAgeIdentity,
  parseRecipient,
  spellRecipientOf,
  writerFor,
} from "../../../lib/formats/age/keys.ts";
import { plainMember, zipPieces } from "../../../lib/formats/archives/zip_writer.ts";
import { safeName, UniqueNames } from "../../../lib/formats/file_names.ts";
import { readMultipart } from "../../../lib/formats/multipart.ts";
import { Damaged, Span, TooComplex } from "../../../lib/formats/span.ts";
import { OpenedSubmission } from "../../../lib/modes/inbox/opener.ts";
import { crc32 } from "node:zlib";
import { deepEqual, doesNotMatch, equal, match, ok } from "../../support/check.js";
import { BOUNDARY, formBody } from "../../support/inbox.js";
import { seeded } from "../../support/random.js";
import { tempFolder, treeOf } from "../../support/system.js";

const NEAR_MISSES = [
  "\r",
  "\n",
  "\r\n",
  "--",
  "\r\n--",
  `\r\n--${BOUNDARY.slice(0, -1)}`,
  "\r\n\r\n",
  "x",
  '"',
  ";",
];

async function readInPieces(body, random) {
  async function* pieces() {
    const most = random.pick([1, 7, 1000]);
    for (let at = 0, length; at < body.length; at += length) {
      yield Uint8Array.from(body.subarray(at, at + (length = 1 + random.below(most))));
    }
  }
  const parts = [];
  for await (const { name, filename, body } of readMultipart(pieces(), BOUNDARY)) {
    parts.push([name, `${Buffer.concat(await Array.fromAsync(body))}`, filename]);
  }
  return parts;
}

Deno.test("the multipart reader gives the same parts however the body is cut, or refuses it", async () => {
  const random = seeded(1);
  const counts = { read: 0, refused: 0 };
  for (let round = 0; round < 400; round++) {
    const parts = random.many([undefined, "", "a; name=b", "é\\"], 4).map((
      filename,
    ) => ["files", random.many(NEAR_MISSES, 12).join(""), filename]);
    const body = formBody(parts);
    deepEqual(await readInPieces(body, random), parts);
    const changed = Buffer.from(random.mutate([...`${body}`], NEAR_MISSES).join(""));
    const outcomes = [];
    for (const _again of [1, 2]) {
      outcomes.push(
        await readInPieces(changed, random).catch((error) => ok(error instanceof Damaged, error)),
      );
    }
    deepEqual(outcomes[0], outcomes[1]);
    counts[outcomes[0] ? "read" : "refused"]++;
  }
  ok(counts.read > 40 && counts.refused > 40, JSON.stringify(counts));
});

Deno.test("any name becomes one plain name of its own", () => {
  const random = seeded(2);
  const names = new UniqueNames();
  const seen = new Set();
  const spares = [
    ".",
    "..",
    "/",
    "\\",
    " ",
    "\0",
    "\n",
    "\u202e",
    "\ud800",
    "a",
    "A",
    "é",
    "e\u0301",
    " (2)",
    "😀".repeat(70),
  ];
  for (let round = 1; round <= 3000; round++) {
    const name = names.take(safeName(random.many(spares, 6).join("")));
    doesNotMatch(name, /^$|^\.|[/\\\p{Cc}\p{Cs}\u202e]/u);
    ok(Buffer.byteLength(name) <= 255);
    equal(seen.add(name.normalize().toLowerCase()).size, round);
  }
});

Deno.test("the opener writes a changed submission whole and safely, or not at all", async () => {
  const random = seeded(3);
  const identity = newAgeIdentity(X25519);
  const recipient = parseRecipient(await spellRecipientOf(identity));
  const entries = ["message.txt", "files/a.txt", "files/b.txt", "thread.json"].map((path) => {
    const bytes = random.bytes(20);
    return { ...plainMember(path), crc: crc32(bytes), size: 20, packed: Span.of(bytes) };
  });
  const zip = Span.join(zipPieces(entries)).bytes();
  const flip = (bytes) => {
    const copy = Uint8Array.from(bytes);
    for (let edits = 1 + random.below(3); edits > 0; edits--) {
      copy[random.below(copy.length)] = random.pick([0, 8, 0x2e, 0x2f, 0xff]);
    }
    return random.below(8) === 0 ? copy.subarray(0, random.below(copy.length)) : copy;
  };
  using folder = tempFolder({ "out/": "" });
  let openedCount = 0;
  for (let round = 0; round < 400; round++) {
    const isSealBroken = round % 4 === 0;
    const sealed = sealWhole(isSealBroken ? zip : flip(zip), await writerFor([recipient]));
    folder.write("in", isSealBroken ? flip(sealed) : sealed);
    try {
      using submission = await OpenedSubmission.open(folder.at("in"), [identity]);
      await submission.unpack({ parent: folder.at("out"), target: folder.at("out", `${round}`) });
      ok(await submission.isWholeIn(folder.at("out", `${round}`)));
      openedCount++;
    } catch (error) {
      ok(error instanceof Damaged || error instanceof TooComplex, error);
    }
  }
  ok(openedCount > 20 && openedCount < 300, `${openedCount}`);
  equal([...Deno.readDirSync(folder.at("out"))].length, openedCount);
  for (const path of treeOf(folder.path)) {
    match(path, /^(in|out(\/\d+(\/(message\.txt|thread\.json|files(\/[^./][^/]*)?))?)?)$/);
  }
});
