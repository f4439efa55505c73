/** An app's reply, mended on its way through in bounded memory. @module */

import { Buffer } from "node:buffer";
import { type Bytes, concat } from "../../base/bytes.ts";
import { type HeaderList, headerValue } from "../../http/http.ts";
import { bodyAfter, type Inbound } from "../../net/upstream.ts";
import { latin1 } from "../../net/wire.ts";
import { type Coding, CODINGS } from "../../http/codings.ts";
import { compressAsItComes, decode } from "../../http/compression.ts";
import { MAX_REWRITTEN_BYTES, type Syntax } from "../../http/links.ts";
import { edited } from "../../formats/text_edits.ts";
import { editedStream, type Editor } from "./stream.ts";
import type { Answer } from "../../modes/app/app.ts";

/** A body of a known length up to this is read whole, and so keeps a length. */
const MAX_GATHERED_BYTES = 256 * 1024;
const NO_BYTES = new Uint8Array();

/** Undefined for a body that goes on as it is. */
export function syntaxOfReply(headers: HeaderList): Syntax | undefined {
  const type = /^(?:text|application|image)\/(?:[\w.-]+\+(?=json))?([\w.+-]+)/i
    .exec(headerValue(headers, "content-type") ?? "")?.[1]?.toLowerCase() ?? "";
  const syntax = type === "html" || type === "xhtml+xml"
    ? "html"
    : type === "css" || type === "json"
    ? type
    : /(^|\+)xml$/.test(type) && "xml";
  if (!syntax) return undefined;
  const length = headerValue(headers, "content-range")?.split("/")[1] ??
    headerValue(headers, "content-length");
  const coding = headerValue(headers, "content-encoding");
  const isLeftAlone = Number(length) > MAX_REWRITTEN_BYTES ||
    (coding !== undefined && !CODINGS.includes(coding as Coding)) ||
    /^attachment/i.test(headerValue(headers, "content-disposition") ?? "");
  return isLeftAlone ? undefined : syntax;
}

/** `headers` are those that are to go out. */
export async function mendedReply(
  { response, wire, release }: Answer,
  { headers, editor }: { headers: HeaderList; editor: Editor | undefined },
): Promise<Inbound> {
  const { status, framing } = response;
  const { isSized, start, rest } = bodyAfter(response, wire);
  if (!editor || framing === 0) return { status, headers, isSized, start, rest, release };

  const coding = headerValue(response.headers, "content-encoding") as Coding | undefined;
  if (!coding && typeof framing === "number" && framing <= MAX_GATHERED_BYTES) {
    const whole = rest ? concat(await Array.fromAsync(copies(start.slice(), rest))) : start;
    const text = Buffer.from(whole.buffer, whole.byteOffset, whole.length).toString("latin1");
    const edits = editor.edits(text);
    const body = edits.length > 0 ? latin1(edited(text, edits)) : whole;
    const sized: HeaderList = body === whole
      ? headers
      : [...ofOtherBytes(headers), ["content-length", String(body.length)]];
    return { status, headers: sized, isSized, start: body, rest: undefined, release };
  }
  const pieces = copies(start.slice(), rest);
  const mended = editedStream(coding ? decode(pieces, coding) : pieces, editor);
  return {
    status,
    headers: ofOtherBytes(headers),
    isSized: false,
    start: NO_BYTES,
    rest: coding ? compressAsItComes(mended, coding) : mended,
    release,
  };
}

async function* copies(first: Bytes, rest: Inbound["rest"]): AsyncGenerator<Bytes> {
  yield first;
  for await (const piece of rest ?? []) yield piece.slice();
}

/** Without what holds only for the very bytes that the app sent. */
function ofOtherBytes(headers: HeaderList): HeaderList {
  return headers
    .filter(([name]) => !/^(content-(length|md5)|accept-ranges|(\w+-)?digest)$/.test(name))
    .map(([name, value]) => [name, name === "etag" ? value.replace(/^(W\/)?/, "W/") : value]);
}
