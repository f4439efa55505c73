/**
 * An HTTP/2 connection. `Deno.serve` speaks it, and the gate watches its frames for abuse.
 * @module
 */

import { equalBytes } from "../base/bytes.ts";
import { headOf, toResponse } from "../base/http.ts";
import type { Connection } from "./connection.ts";
import type { Peer } from "./visit.ts";
import { latin1 } from "./wire.ts";

const PREFACE = latin1("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
const [DATA, HEADERS, CONTINUATION] = [0, 1, 9];
const END_HEADERS = 4;
/** Each streamed reply holds a file and a buffer, so further requests wait for a place. */
const MAX_IN_FLIGHT = 32;
const MAX_WAITING = 512;
/** A client may send this many frames unanswered. Pings and resets alone soon use that up. */
const FRAME_CREDIT = 2000;
const CREDIT_PER_REPLY_FRAME = 8;

export async function serveHttp2(connection: Connection, peer: Peer): Promise<void> {
  const { wire, parts } = connection;
  // Without the preface, the server behind us would take what follows for HTTP/1.
  while (wire.buffered < PREFACE.length) if (!await wire.fill()) return;
  if (!equalBytes(wire.take(PREFACE.length), PREFACE)) return;

  const inner = connection.innerServer = await parts.openInnerServer(handlerFor(connection, peer));
  if (connection.isEnding) return;
  await inner.wire.write(PREFACE);
  wire.countsEveryByte = false;

  let credit = FRAME_CREDIT;
  let owesHead = true;
  const fromClient = new FrameReader((type, flags) => {
    if (--credit < 0) {
      parts.checks.refuse(peer, "rate");
      throw new RangeError("too many frames for too few replies");
    }
    if (type === HEADERS || type === CONTINUATION) owesHead = !(flags & END_HEADERS);
    if (!owesHead) connection.headOwedSince = undefined;
  });
  const toClient = new FrameReader((type, _flags, length) => {
    if (type === DATA) parts.observer.sent(parts.listener, length);
    if (type !== DATA && type !== HEADERS) return;
    credit = Math.min(FRAME_CREDIT, credit + CREDIT_PER_REPLY_FRAME);
    wire.markMoved();
  });
  await Promise.race([
    wire.pipeTo(inner.wire, (bytes) => {
      fromClient.read(bytes);
      if (owesHead || fromClient.isWithinFrame) connection.headOwedSince ??= performance.now();
    }),
    inner.wire.pipeTo(wire, (bytes) => toClient.read(bytes)),
  ]);
}

function handlerFor(
  connection: Connection,
  peer: Peer,
): (request: Request, info: Deno.ServeHandlerInfo) => Promise<Response> {
  const { service, checks, observer } = connection.parts;
  const waiting: (() => void)[] = [];
  const leave = (): void => void (waiting.length > 0 ? waiting.shift()!() : connection.inFlight--);

  return async (request, info) => {
    const authority = /^[^/]*\/\/([^/]*)/.exec(request.url)?.[1] ?? "";
    const [visit, refusal] = checks.check(headOf(request), {
      peer,
      protocol: "HTTP/2.0",
      authority,
    });
    const { completed } = info;
    completed.catch(() => {});
    if (connection.inFlight < MAX_IN_FLIGHT) connection.inFlight++;
    else {
      if (waiting.length >= MAX_WAITING) connection.close();
      await new Promise<void>((enter) => waiting.push(enter));
    }
    if (connection.isEnding) return leave(), new Response(null, { status: 503 });
    try {
      const response = refusal
        ? toResponse(refusal, request.method)
        : await service.respond(request, visit);
      const bytes = request.method === "HEAD" ? 0 : Number(response.headers.get("content-length"));
      completed.then(() => bytes, () => 0).then((sent) => {
        leave();
        observer.answered(visit, response.status, connection.isEnding ? 0 : sent);
      }).catch(connection.parts.onError);
      return response;
    } catch (error) {
      leave();
      throw error;
    }
  };
}

type FrameListener = (type: number, flags: number, length: number) => void;

/** Finds where frames end in a stream of bytes (RFC 9113 §4.1). */
class FrameReader {
  readonly #onFrame: FrameListener;
  readonly #header = new Uint8Array(9);
  #headerBytes = 0;
  #length = 0;
  #payloadLeft = 0;

  constructor(onFrame: FrameListener) {
    this.#onFrame = onFrame;
  }

  get isWithinFrame(): boolean {
    return this.#headerBytes > 0;
  }

  read(bytes: Uint8Array): void {
    const header = this.#header;
    for (let at = 0; at < bytes.length;) {
      if (this.#headerBytes < header.length) {
        header[this.#headerBytes++] = bytes[at++]!;
        if (this.#headerBytes < header.length) continue;
        this.#payloadLeft = this.#length = header[0]! << 16 | header[1]! << 8 | header[2]!;
      }
      const skipped = Math.min(this.#payloadLeft, bytes.length - at);
      at += skipped;
      this.#payloadLeft -= skipped;
      if (this.#payloadLeft > 0) continue;
      this.#headerBytes = 0;
      this.#onFrame(header[3]!, header[4]!, this.#length);
    }
  }
}
