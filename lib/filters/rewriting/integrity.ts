/** Keeps a page's `integrity` attributes true of the files that the onion sends. @module */

import { hash } from "node:crypto";
import { type Tag, valueOf } from "../../formats/html/markup.ts";
import type { Edit } from "../../formats/text_edits.ts";

const DIGEST = /(sha(?:256|384|512))-([\w+/=-]+)/g;

/** Only a digest that fitted the file is replaced, so that a check which failed still fails. */
export function* integrityEdits(
  tag: Tag,
  { stored, sent }: { stored: Uint8Array; sent: Uint8Array },
): Generator<Edit> {
  const { value, at } = tag.attributes.get("integrity")!;
  const written = valueOf(tag, "integrity");
  const text = written.replace(
    DIGEST,
    (whole, algorithm: string, digest: string) =>
      fits(stored, { algorithm, digest })
        ? `${algorithm}-${hash(algorithm, sent, "base64")}`
        : whole,
  );
  if (text !== written && /^[\w+/= -]*$/.test(text)) {
    yield { start: at, end: at + value.length, text };
  }
}

export function fitsAny(integrity: string, bytes: Uint8Array): boolean {
  return integrity.matchAll(DIGEST).some(([, algorithm, digest]) =>
    fits(bytes, { algorithm: algorithm!, digest: digest! })
  );
}

/** A browser looks only at the digests of the strongest algorithm, and passes a file with none. */
export function passesIntegrity(integrity: string, bytes: Uint8Array): boolean {
  const digests = [...integrity.matchAll(DIGEST)];
  const strongest = digests.map(([, algorithm]) => algorithm!).sort().at(-1);
  return digests.length === 0 ||
    digests.some(([whole, algorithm]) => algorithm === strongest && fitsAny(whole, bytes));
}

function fits(
  bytes: Uint8Array,
  { algorithm, digest }: { algorithm: string; digest: string },
): boolean {
  const urlSafe = digest.replaceAll("+", "-").replaceAll("/", "_").replace(/=+$/, "");
  return hash(algorithm, bytes, "base64url") === urlSafe;
}
