/** What keys the onion's ETags where there is no identity to derive it from. @module */

import { join } from "node:path";
import { randomBytes } from "../base/bytes.ts";
import { isPresent } from "../base/paths.ts";
import { Secret } from "../base/secret.ts";
import type { DataFolder } from "./data_folder.ts";
import { writeFileAtomically } from "./files.ts";

/**
 * A damaged one is replaced, which costs visitors one download of each file. The caller holds the
 * lock.
 */
export function openEtagSecret(data: DataFolder): Secret<string> {
  const path = join(data.keys, "etag-secret");
  let secret = isPresent(path) ? Deno.readTextFileSync(path).trim() : "";
  if (!/^[\da-f]{64}$/.test(secret)) {
    writeFileAtomically(path, `${secret = randomBytes(32).toHex()}\n`);
  }
  return new Secret(secret);
}
