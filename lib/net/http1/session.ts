/** An HTTP/1 connection, one request at a time, so that pipelining gets round no limit. @module */

import { bareReply } from "../../http/http.ts";
import { sleep } from "../../base/time.ts";
import type { Connection } from "../connection.ts";
import { refusalOf } from "../request_checks.ts";
import type { DirectReply, Peer } from "../../http/visit.ts";
import { readBody } from "./bodies.ts";
import { sendDirect } from "./direct.ts";
import { type Http1Request, isNoise, overflowStatus, parseRequest, takeHead } from "./messages.ts";
import { InnerUpstream } from "./inner_upstream.ts";
import { Relay } from "./relay.ts";
import { sendTracked } from "./tracked.ts";

/** A service that takes no bodies reads past this much of one, to keep the connection. */
const MAX_IGNORED_BODY = 64 * 1024;
/** Other connections get a turn after this many requests that needed no waiting. */
const TURN = 32;
const HEAD = /^\s{0,2}HEAD /;

export async function serveHttp1(connection: Connection, peer: Peer): Promise<void> {
  const { wire, parts: { service, checks } } = connection;
  const inner = new InnerUpstream(connection);

  for (let withoutPause = 0; !connection.isEnding;) {
    const head = wire.buffered > 0 ? takeHead(wire) : undefined;
    if (head === undefined) {
      if (wire.buffered > 0) {
        connection.headOwedSince ??= performance.now();
        connection.isHead = HEAD.test(wire.peekText(8));
        if (wire.isFull || isNoise(wire)) {
          return await reject(connection, wire.isFull ? overflowStatus(wire) : 400);
        }
      }
      if (!await wire.fill()) return;
      withoutPause = 0;
      continue;
    }
    if (++withoutPause % TURN === 0) await sleep(0);

    connection.isHead = HEAD.test(head);
    const request = parseRequest(head);
    if (typeof request === "number") return await reject(connection, request);
    if (connection.parts.isSelfCheck?.(request.target)) return await connection.end(bareReply(200));
    const source = { peer, protocol: request.protocol, authority: request.headers.get("host") };
    const [visit, failedCheck] = checks.check(request, source);
    const app = failedCheck ? undefined : service.appFor?.(visit);
    const { maxBodyBytes } = app ?? service;
    const refusal = failedCheck ?? refusalOf(request, maxBodyBytes);

    const passesBody = !refusal && maxBodyBytes !== undefined;
    const isBodyDone = request.framing === 0 || passesBody || await skipBody(connection, request);
    if (connection.isEnding) return;
    connection.headOwedSince = undefined;
    let staysOpen = request.keepsAlive && isBodyDone && !connection.parts.isDraining();

    connection.inFlight++;
    const exchange = { request, visit, staysOpen };
    const direct = refusal ?? (app ? undefined : service.directReply?.(visit));
    const reply: DirectReply | undefined = direct instanceof Promise ? await direct : direct;
    if (!reply) staysOpen = await new Relay(connection, exchange, app ?? inner.for(visit)).run();
    else if (reply.delivery) staysOpen = await sendTracked(connection, reply, exchange);
    else await sendDirect(connection, reply, exchange);
    connection.inFlight--;

    if (!staysOpen) {
      // A client that asked for the close sends no more, so there is nothing to wait for.
      const isQuiet = !request.keepsAlive && request.framing === 0 && wire.buffered === 0;
      return isQuiet && visit.listener !== "https" ? undefined : await connection.end();
    }
  }
}

function reject(connection: Connection, status: number): Promise<void> {
  connection.parts.checks.refuse(connection.peer, "malformed");
  return connection.end(bareReply(status));
}

/** Reads past a small body, within the time for the head. False when it is left unread. */
async function skipBody(connection: Connection, request: Http1Request): Promise<boolean> {
  const { framing, headers } = request;
  if (framing === "chunked" || framing > MAX_IGNORED_BODY || headers.has("expect")) return false;
  connection.headOwedSince ??= performance.now();
  for await (const _piece of readBody(connection.wire, framing));
  return true;
}
