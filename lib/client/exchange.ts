/** One HTTP/1.1 exchange as a client, on a connection that someone else has opened. @module */

import { type Bytes, latin1 } from "../base/bytes.ts";
import { reasonPhrase } from "../http/reason_phrases.ts";
import { asChunk, LAST_CHUNK, readBody } from "../net/http1/bodies.ts";
import { headerLines, HOP_BY_HOP, readResponse } from "../net/http1/messages.ts";
import type { Wire } from "../net/wire.ts";

export interface Outgoing {
  readonly url: URL;
  readonly method: string;
  readonly headers: Headers;
  readonly body: Bytes | ReadableStream<Uint8Array> | null;
}

export interface ExchangeHooks {
  /** Wraps each wait for a piece of the body, to put a time limit on it. */
  readonly guard: <T>(step: Promise<T>) => Promise<T>;
  /** It is called once the body has ended in any way. */
  readonly onDone: (isReusable: boolean) => void;
  /** It is called when more of the body has come than is taken in ahead. */
  readonly onLong: () => void;
  readonly onBytes: (count: number) => void;
}

/**
 * This much is taken in before the caller asks, so that a reply that waits to be read holds no Tor
 * stream.
 */
const READ_AHEAD_BYTES = 1024 * 1024;
const WITHOUT_BODY = [204, 205, 304];

/** Sends no header but the caller's and these, which tell nothing of the runtime. */
export async function exchange(
  wire: Wire,
  outgoing: Outgoing,
  { guard, onDone, onLong, onBytes }: ExchangeHooks,
): Promise<Response> {
  const { url, method, body } = outgoing;
  const given = [...outgoing.headers].filter(([name]) =>
    !HOP_BY_HOP.test(name) && !/^(host|content-length)$/.test(name)
  );
  const decodes = !outgoing.headers.has("accept-encoding") && !outgoing.headers.has("range");
  const headers = new Map([["host", url.host], ["accept", "*/*"], ...given]);
  if (decodes) headers.set("accept-encoding", "gzip");
  if (body instanceof ReadableStream) headers.set("transfer-encoding", "chunked");
  else if (body || /^(POST|PUT|PATCH)$/.test(method)) {
    headers.set("content-length", String(body?.length ?? 0));
  }
  await wire.write(
    latin1(`${method} ${url.pathname}${url.search} HTTP/1.1\r\n${headerLines(headers)}\r\n`),
  );

  // A server may answer, as with 413, before it has read the body.
  let isSent = body === null;
  const sending = sendBody(wire, body).then(() => void (isSent = true));
  const answering = readResponse(wire, method);
  const head = await Promise.race([
    answering,
    sending.then(() => answering, (error) => {
      return wire.isWriting ? answering : Promise.reject(error);
    }),
  ]);

  const init = {
    status: head.status,
    statusText: reasonPhrase(head.status),
    headers: new Headers(head.headers as [string, string][]),
  };
  if (head.framing === 0 || WITHOUT_BODY.includes(head.status)) {
    onDone(head.framing === 0 && head.keepsAlive && isSent);
    return new Response(null, init);
  }
  const pieces = readBody(wire, head.framing);
  let received = 0;
  let isOver = false;
  // What was taken in can still be cancelled, when the connection may be another request's.
  const finish = (isReusable: boolean): void => {
    if (!isOver) onDone(isReusable);
    isOver = true;
  };
  const stream = new ReadableStream<Bytes>({
    async pull(controller): Promise<void> {
      try {
        const { done, value } = await guard(pieces.next());
        if (done) {
          finish(head.keepsAlive && isSent);
          return controller.close();
        }
        onBytes(value.length);
        controller.enqueue(value.slice());
        if ((received += value.length) >= READ_AHEAD_BYTES) onLong();
      } catch (error) {
        finish(false);
        throw error;
      }
    },
    cancel: () => finish(false),
  }, new ByteLengthQueuingStrategy({ highWaterMark: READ_AHEAD_BYTES }));
  if (!decodes || init.headers.get("content-encoding") !== "gzip") {
    return new Response(stream, init);
  }
  for (const name of ["content-encoding", "content-length"]) init.headers.delete(name);
  return new Response(stream.pipeThrough(new DecompressionStream("gzip")), init);
}

async function sendBody(wire: Wire, body: Outgoing["body"]): Promise<void> {
  if (!(body instanceof ReadableStream)) return body ? await wire.write(body) : undefined;
  for await (const piece of body) if (piece.length > 0) await wire.write(asChunk(piece));
  await wire.write(LAST_CHUNK);
}
