/** Between our types and the runtime's `Request` and `Response`. @module */

import type { Bytes } from "../base/bytes.ts";
import type { Answer } from "./answer.ts";
import { discard, isStream, iterate, type StreamBody } from "./body.ts";
import type { RequestHead } from "./visit.ts";

/** `new Response(bytes)` copies them, which costs more than a stream does above this size. */
const COPY_LIMIT = 32 * 1024;
const WITHOUT_BODY = [204, 205, 304];

/** It is a copy, because `Deno.serve` throws on reading a request whose reply has gone. */
export function headOf(request: Request): RequestHead {
  const { url, method } = request;
  const headers = new Map(request.headers);
  const pathStart = url.indexOf("/", url.indexOf("//") + 2);
  return { method, headers, target: pathStart < 0 ? "/" : url.slice(pathStart) };
}

export function authorityOf({ url }: Request): string {
  return /^[^/]*\/\/([^/]*)/.exec(url)?.[1] ?? "";
}

export function toResponse({ status, headers, body }: Answer, method: string): Response {
  const init = { status, headers: headers as [string, string][] };
  if (method === "HEAD" || WITHOUT_BODY.includes(status)) {
    discard(body);
    return new Response(null, init);
  }
  if (isStream(body)) return new Response(readableOf(body), init);
  if (!body || body.length <= COPY_LIMIT) return new Response(body, init);
  const oneChunk = new ReadableStream({
    start(controller): void {
      controller.enqueue(body);
      controller.close();
    },
  });
  return new Response(oneChunk, init);
}

/** The body is disposed of at any end of the stream. */
function readableOf(body: StreamBody): ReadableStream<Bytes> {
  const pieces = iterate(body.pieces({ keeps: true }));
  let isOver = false;
  const end = (): void => {
    if (!isOver) body[Symbol.dispose]();
    isOver = true;
    // A reader that was waiting fails once its source is closed, and nobody is left to tell.
    pieces.return(undefined).catch(() => {});
  };
  return new ReadableStream({
    async pull(controller): Promise<void> {
      try {
        const { done, value } = await pieces.next();
        if (isOver) return;
        if (!done) return controller.enqueue(value);
        controller.close();
      } catch (error) {
        controller.error(error);
      }
      end();
    },
    cancel: end,
  }, { highWaterMark: 0 });
}
