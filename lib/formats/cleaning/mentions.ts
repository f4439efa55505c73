/** A quick look at a text, which loads none of the readers. @module */

import { fromLatin1 } from "../../base/bytes.ts";

/** Whether a text may hold a file in a `data:` URL. It may say yes in vain. */
export function mayHoldDataUrls(text: Uint8Array): boolean {
  return /;base64,|,%(?:FF%D8|89PNG)/i.test(
    fromLatin1(text),
  );
}
