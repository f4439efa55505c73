/** A site of one file: its front page, and the headers that make the file a download. @module */

import { formatBytes, groupDigits } from "../../base/text.ts";
import { type MediaType, mediaTypeOf } from "../../http/media_types.ts";
import { escapeHtml, page } from "../../http/pages.ts";
import { encodeName } from "../../http/target.ts";

export function downloadPage(
  { name, size, sha256 }: { name: string; size: number; sha256: string },
): string {
  const exactly = size < 1000 ? "" : ` (${groupDigits(size)} bytes)`;
  return page(
    name,
    `<main><h1>${escapeHtml(name)}</h1><p>${formatBytes(size)}${exactly}</p>` +
      `<p style="overflow-wrap:anywhere">SHA-256<br><code>${sha256}</code></p>` +
      `<a href="/${escapeHtml(encodeName(name))}">Download</a></main>`,
  );
}

/**
 * A download is never sent in a coding, so that what is saved has the page's hash, and can be
 * resumed.
 */
export function downloadTypeOf(name: string): MediaType {
  const type = mediaTypeOf(name);
  return { ...(type.storedCoding ? mediaTypeOf("") : type), compresses: false };
}

/** RFC 6266, with a plain name for the clients that read no other. */
export function attachmentOf(name: string): string {
  const plain = name.replace(/[^ -~]|["\\%]/g, "_");
  const exact = encodeName(name).replace(
    /['()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16)}`,
  );
  return `attachment; filename="${plain}"` +
    (plain === name ? "" : `; filename*=UTF-8''${exact}`);
}
