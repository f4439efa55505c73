import { Buffer } from "node:buffer";
import { auditFile } from "../../lib/audit/file_audit.ts";
import { judge } from "../../lib/audit/verdict.ts";
import { FileSpool } from "../../lib/files/spool.ts";
import { cleanFile } from "../../lib/formats/cleaning/clean_file.ts";
import { Cleaning } from "../../lib/formats/cleaning/cleaning.ts";
import { Span } from "../../lib/formats/span.ts";
import { ok } from "../support/check.js";
import { containerFiles, filesMadeBy, NEEDS_ARCHIVERS } from "../support/cleaning.js";
import { mediaFiles } from "../support/media.js";
import { seeded } from "../support/random.js";

const BYTES = [0, 1, 8, 255, ...Buffer.from("<>{}/(9 ")];

function damaged(sample, random) {
  const bytes = Buffer.from(sample.subarray(0, random.below(8) ? undefined : random.below(4000)));
  for (let edits = 1 + random.below(6); edits > 0; edits--) {
    const near = random.below(Math.min(bytes.length, 1500));
    const at = random.pick([near, bytes.length - 1 - near, random.below(bytes.length)]);
    bytes[at] = random.below(4) ? random.pick(BYTES) : random.below(256);
  }
  return bytes;
}

function cleaningOf(file, isDryRun) {
  const newSpool = () => new FileSpool({ checkTime() {} });
  return Cleaning.of(file, { newSpool, clean: cleanFile, isDryRun });
}

Deno.test(
  "no damaged file makes a reader throw, or gives a copy that cannot be read",
  NEEDS_ARCHIVERS,
  async () => {
    const random = seeded(Number(Deno.env.get("FUZZ_SEED") ?? 15));
    const [media, containers] = [await mediaFiles(), await containerFiles()];
    const more = await filesMadeBy(
      "xz <a >in/a.xz; bzip2 <a >in/a.bz2; unzip -qd d a.docx; cd d; zip -qr0 ../in/stored.docx .",
      {
        "a": containers["a.rtf"],
        "a.docx": containers["a.docx"],
        "in/a.torrent": "d7:comment1:a4:infod4:name1:a6:lengthi1eee",
      },
    );
    const samples = Object.entries({ ...media, ...containers, ...more });
    for (let round = Number(Deno.env.get("FUZZ_ROUNDS") ?? 1500); round > 0; round--) {
      const [path, sample] = random.pick(samples);
      const file = Span.of(damaged(sample, random));
      try {
        using reading = cleaningOf(file, true);
        await auditFile(file, { path, isFrozen: false }, reading);
        using cleaning = cleaningOf(file, false);
        const { cleaned } = await judge(file, { path, isFrozen: false }, cleaning);
        ok(cleaned.bytes().length <= 3 * file.size + 10_000);
      } catch (cause) {
        throw new Error(`${path}, round ${round}`, { cause });
      }
    }
  },
);
