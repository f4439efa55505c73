/** The server that the gate passes a request on to: `Deno.serve`, or an app. @module */

import type { Bytes } from "../base/bytes.ts";
import type { HeaderList } from "../http/http.ts";
import { readBody } from "./http1/bodies.ts";
import type { Http1Response } from "./http1/messages.ts";
import type { Wire } from "./wire.ts";

export interface Upstream {
  /** Unset where bodies and WebSockets are not passed on. */
  readonly maxBodyBytes: number | undefined;
  /** Whether it bounds the wait for a reply's head itself, in place of the idle timeout. */
  readonly hasDeadline: boolean;
  send(outbound: Outbound): Promise<Inbound>;
}

/** A request on its way. */
export interface Outbound {
  readonly headers: ReadonlyMap<string, string>;
  readonly framing: number | "chunked";
  readonly wantsWebSocket: boolean;
  /** Call it once the head is written. The gate then writes the body, or closes the wire. */
  onOpen(wire: Wire): void | Promise<void>;
  /** How far the body has been written, or that the visitor has left or broken it off. */
  state(): "sending" | "sent" | "abandoned";
}

/** A reply on its way back. */
export interface Inbound {
  readonly status: number;
  readonly headers: HeaderList;
  /** Whether the head tells where the body ends. */
  readonly isSized: boolean;
  /** As much of a sized body as came with the head. */
  readonly start: Bytes;
  /** Each piece is good until the next is asked for. */
  readonly rest: AsyncIterable<Bytes> | undefined;
  /** To be called once, when the reply has been passed on or given up. */
  release(isWhole: boolean): void;
}

/** There is no reply, and the visitor is to get this status. */
export class UpstreamFailure extends Error {
  readonly status: number;

  constructor(status: number) {
    super(`no reply: ${status}`);
    this.status = status;
  }
}

/** The header lines that say what follows a request's head. */
export function framingLines({ headers, framing, wantsWebSocket }: Outbound): string {
  if (wantsWebSocket) return "connection: upgrade\r\nupgrade: websocket\r\n";
  if (framing === "chunked") return "transfer-encoding: chunked\r\n";
  return headers.has("content-length") ? `content-length: ${framing}\r\n` : "";
}

/** The body that follows a head that was read from `wire`. */
export function bodyAfter(
  { framing }: Http1Response,
  wire: Wire,
): Pick<Inbound, "isSized" | "start" | "rest"> {
  const isSized = typeof framing === "number";
  const start = wire.take(isSized ? framing : 0);
  const left = isSized ? framing - start.length : framing;
  return { isSized, start, rest: left === 0 ? undefined : readBody(wire, left) };
}
