/**
 * An HTTP/2 connection. `Deno.serve` speaks it, and the gate watches its frames for abuse.
 * @module
 */

import { equalBytes } from "../../base/bytes.ts";
import { headOf, toResponse } from "../../http/http.ts";
import { Semaphore } from "../../base/semaphore.ts";
import { within } from "../../base/time.ts";
import { type Connection, LINGER_MS } from "../connection.ts";
import { END_HEADERS, FRAME, FramePump, goAwayFrame } from "./frames.ts";
import { relayStream } from "./relay.ts";
import type { Peer, Visit } from "../../http/visit.ts";
import { latin1 } from "../wire.ts";

const PREFACE = latin1("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
/** Each streamed reply holds a file and a buffer, so further ones wait for a place. */
const MAX_IN_FLIGHT = 32;
/** A reply of this size at most is in memory already, and needs no place. */
const MAX_UNPLACED_BYTES = 256 * 1024;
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
  let [lastStream, isGoingAway] = [0, false];
  const fromClient = new FramePump(wire, inner.wire, {
    onStart: ({ type, stream }) => {
      if (isGoingAway) return stream <= lastStream;
      if (type === FRAME.headers) lastStream = Math.max(lastStream, stream);
      return true;
    },
    onEnd: ({ type, flags, length }) => {
      // An upload earns no reply until its end, and flow control holds it to the app's pace.
      const isUpload = type === FRAME.data && length > 0 && connection.awaited > 0;
      if (!isUpload && --credit < 0) {
        parts.checks.refuse(peer, "rate");
        throw new RangeError("too many frames for too few replies");
      }
      if (type === FRAME.headers || type === FRAME.continuation) owesHead = !(flags & END_HEADERS);
      if (!owesHead) connection.headOwedSince = undefined;
    },
    onPause: (isWithinFrame) => {
      if (owesHead || isWithinFrame) connection.headOwedSince ??= performance.now();
    },
  });
  const toClient = new FramePump(inner.wire, wire, {
    onEnd: ({ type, length }) => {
      if (type === FRAME.data) parts.observer.sent(parts.listener, length);
      if (type !== FRAME.data && type !== FRAME.headers) return;
      credit = Math.min(FRAME_CREDIT, credit + CREDIT_PER_REPLY_FRAME);
      wire.markMoved();
    },
  });
  let goingAway: Promise<void> | undefined;
  connection.goAway = () => {
    isGoingAway = true;
    return goingAway ??= toClient.interject(goAwayFrame(lastStream));
  };
  if (parts.isDraining()) connection.goAway();
  const pumps = [fromClient.run(), toClient.run()];
  await Promise.race(pumps);
  // An orderly end closes the inner server first, and must still get to close the TLS.
  if (connection.isEnding) await within(LINGER_MS, Promise.allSettled(pumps));
}

function handlerFor(
  connection: Connection,
  peer: Peer,
): (request: Request, info: Deno.ServeHandlerInfo) => Promise<Response> {
  const { service, checks, observer } = connection.parts;
  const places = new Semaphore(MAX_IN_FLIGHT);
  const appPlaces = new Semaphore(MAX_IN_FLIGHT);
  const oneAtATime = new Semaphore(1);

  /** With every place taken, a short reply still goes out. A long one is made again later. */
  const respond = async (
    request: Request,
    visit: Visit,
    held: DisposableStack,
  ): Promise<Response> => {
    if (places.isFull) {
      using _turn = await oneAtATime.acquire();
      if (connection.isEnding) return new Response(null, { status: 503 });
      const response = await service.respond(request, visit);
      if (!response.body || lengthOf(response) <= MAX_UNPLACED_BYTES) return response;
      await response.body.cancel();
    }
    held.use(await places.acquire());
    return connection.isEnding
      ? new Response(null, { status: 503 })
      : service.respond(request, visit);
  };

  return async (request, { completed }) => {
    const authority = /^[^/]*\/\/([^/]*)/.exec(request.url)?.[1] ?? "";
    const [visit, refusal] = checks.check(headOf(request), {
      peer,
      protocol: "HTTP/2.0",
      authority,
    });
    const { method } = visit.head;
    completed.catch(() => {});
    if (++connection.inFlight > MAX_IN_FLIGHT + MAX_WAITING) connection.close();
    using held = new DisposableStack();
    held.defer(() => connection.inFlight--);
    const app = refusal ? undefined : service.appFor?.(visit);
    if (app) held.use(await appPlaces.acquire());
    const response = refusal
      ? toResponse(refusal, method)
      : await (app
        ? relayStream({ request, completed, connection }, app)
        : respond(request, visit, held));
    const [bytes, untilSent] = [method === "HEAD" ? 0 : lengthOf(response), held.move()];
    completed.then(() => bytes, () => 0).then((sent) => {
      untilSent.dispose();
      observer.answered(visit, response.status, connection.isEnding ? 0 : sent);
    }).catch(connection.parts.onError);
    return response;
  };
}

function lengthOf(response: Response): number {
  return Number(response.headers.get("content-length"));
}
