/** Edits text as it arrives, and holds back only what could be the start of a link. @module */

import { Buffer } from "node:buffer";
import type { Bytes } from "../../base/bytes.ts";
import { tagsIn } from "../../formats/html/markup.ts";
import { type Edit, edited, shifted } from "../../formats/text_edits.ts";
import type { Pieces } from "../../http/body.ts";
import { CONTEXT, type Syntax } from "../../http/links.ts";

export interface Editor {
  readonly syntax: Syntax;
  /** Returns the edits in order. The text has a character for each byte. */
  edits(text: string): Edit[];
}

/**
 * This much is held of a tag, a script or a word that has not ended. Past this, it goes out as far
 * as it has come.
 */
const MAX_HELD_CHARACTERS = 1024 * 1024;
const MAX_URL_CHARACTERS = 4096;

export async function* editedStream(
  pieces: Pieces,
  editor: Editor,
): AsyncGenerator<Bytes> {
  // What a URL is depends on the text before it. In a page that is its tag, which is never cut.
  let before = "";
  let held = "";
  const pass = (count: number): Bytes => {
    const text = before + held;
    const from = before.length;
    const edits = editor.edits(editor.syntax === "html" ? held.slice(0, count) : text)
      .filter(({ start, end }) => start >= from && end <= from + count);
    const sent = edited(held.slice(0, count), shifted(edits, -from));
    if (editor.syntax !== "html") before = text.slice(0, from + count).slice(-CONTEXT);
    held = held.slice(count);
    return new Uint8Array(Buffer.from(sent, "latin1"));
  };
  for await (const piece of pieces) {
    held += Buffer.from(piece.buffer, piece.byteOffset, piece.length).toString("latin1");
    const safe = editor.syntax === "html" ? wholeTags(held) : wholeWords(held);
    const count = held.length - safe > MAX_HELD_CHARACTERS ? held.length : safe;
    if (count > 0) yield pass(count);
  }
  if (held) yield pass(held.length);
}

function wholeTags(text: string): number {
  const tags = tagsIn(text, { isWhole: false });
  let next = tags.next();
  while (!next.done) next = tags.next();
  const open = text.indexOf("<", next.value);
  return open < 0 ? text.length : open;
}

function wholeWords(text: string): number {
  const earliest = Math.max(0, text.length - MAX_URL_CHARACTERS);
  let end = text.length;
  while (end > earliest && !/[\t-\r <>{}(),]/.test(text[end - 1]!)) end--;
  return end;
}
