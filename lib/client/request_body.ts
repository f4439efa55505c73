/** Turns what a caller gives `fetch` into what is sent. @module */

import { unescape } from "node:querystring";
import { concat, utf8 } from "../base/bytes.ts";
import { within } from "../base/time.ts";
import type { Outgoing } from "./exchange.ts";

const MAX_HELD_BYTES = 16 * 1024 * 1024;
const MAX_HELD_PIECES = 1000;
const PAUSE_MS = 20;

/** A body in memory comes as bytes, so that it can be sent again after a failure or a redirect. */
export async function bodyOf(
  request: Request,
  { body: given }: RequestInit,
): Promise<Outgoing["body"]> {
  if (!request.body) return null;
  if (given) return Symbol.asyncIterator in Object(given) ? request.body : await request.bytes();

  // A `Request` does not say what its body is. One in memory comes to its end without a pause.
  const reader = request.body.getReader();
  const held: Uint8Array[] = [];
  let next = reader.read();
  for (
    let bytes = 0;
    bytes < MAX_HELD_BYTES && held.length < MAX_HELD_PIECES;
    next = reader.read()
  ) {
    const result = await within(PAUSE_MS, next);
    if (!result) break;
    if (result.done) return concat(held);
    held.push(result.value);
    bytes += result.value.length;
  }
  // Whoever reads the stream meets its error.
  next.catch(() => {});
  let pending: typeof next | undefined = next;
  return new ReadableStream({
    start: (controller) => held.splice(0).forEach((piece) => controller.enqueue(piece)),
    async pull(controller): Promise<void> {
      const { done, value } = await (pending ?? reader.read());
      pending = undefined;
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: (reason) => reader.cancel(reason),
  });
}

/** Moves a URL's `user:password@` into a header, as the global `fetch` does. */
export function withCredentials(headers: Headers, url: URL): Headers {
  if ((url.username || url.password) && !headers.has("authorization")) {
    const pair = `${unescape(url.username)}:${unescape(url.password)}`;
    headers.set("authorization", `Basic ${utf8(pair).toBase64()}`);
  }
  url.username = url.password = "";
  return headers;
}
