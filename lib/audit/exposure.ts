/** Says in one clause what a file that is handed over could give away. @module */

import { basename } from "node:path";
import { causeOf } from "../base/errors.ts";
import type { SiteFile } from "../files/resolver.ts";
import type { Inspector } from "./inspector.ts";

const MAX_NAMED = 5;

/** Returns undefined only for a file that was read to its end, and had no serious finding. */
export async function exposureIn(
  file: SiteFile,
  inspector: Inspector,
): Promise<string | undefined> {
  try {
    const { metadata, hits, unread } = await inspector.audit(file, {
      path: basename(file.path),
      isFrozen: false,
    });
    const found = new Set(
      metadata.filter(({ severity }) => severity === "serious").map(({ message }) => message),
    );
    if (hits.some(({ kind }) => kind === "private-key")) found.add("a private key");
    if (found.size > 0) return `holds ${[...found].slice(0, MAX_NAMED).join("; ")}`;
    return unread && `could not be checked, as ${unread}`;
  } catch (error) {
    return `could not be checked, as ${causeOf(error)}`;
  }
}
