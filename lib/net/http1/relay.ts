/** Passes one HTTP/1 request to an upstream, and its reply back. @module */

import { bareReply } from "../../http/http.ts";
import type { Connection } from "../connection.ts";
import { type Inbound, type Upstream, UpstreamFailure } from "../upstream.ts";
import type { Visit } from "../../http/visit.ts";
import { latin1, type Wire } from "../wire.ts";
import { asChunk, LAST_CHUNK, readBody } from "./bodies.ts";
import { hasToken, type Http1Request } from "./messages.ts";

export interface Exchange {
  readonly request: Http1Request;
  readonly visit: Visit;
  readonly staysOpen: boolean;
}

const CONTINUE = latin1("HTTP/1.1 100 Continue\r\n\r\n");

export function connectionLine({ protocol }: Http1Request, staysOpen: boolean): string {
  if (!staysOpen) return "connection: close\r\n";
  return protocol === "HTTP/1.0" ? "connection: keep-alive\r\n" : "";
}

export function wantsWebSocket(headers: Visit["head"]["headers"]): boolean {
  return hasToken(headers.get("upgrade") ?? undefined, "websocket") &&
    hasToken(headers.get("connection") ?? undefined, "upgrade");
}

export class Relay {
  readonly #connection: Connection;
  readonly #exchange: Exchange;
  readonly #upstream: Upstream;
  /** How far the request's body has got: still coming, all taken in, or the status of its fault. */
  #upload: "running" | "done" | 400 | 413 = "running";
  #uploadEnded: Promise<void> | undefined;
  #isSent = false;
  #sentBytes = 0;

  constructor(connection: Connection, exchange: Exchange, upstream: Upstream) {
    this.#connection = connection;
    this.#exchange = exchange;
    this.#upstream = upstream;
  }

  /** Resolves with whether the connection can take another request. */
  async run(): Promise<boolean> {
    const connection = this.#connection;
    const { request, visit } = this.#exchange;
    let inbound: Inbound;
    try {
      inbound = await this.#send();
    } catch (error) {
      const status = typeof this.#upload === "number"
        ? this.#upload
        : error instanceof UpstreamFailure
        ? error.status
        : 503;
      if (!connection.isEnding) connection.parts.observer.answered(visit, status, 0);
      await connection.end(bareReply(status));
      return false;
    }

    const staysOpen = this.#exchange.staysOpen &&
      (inbound.isSized || request.protocol === "HTTP/1.1");
    let isWhole = false;
    try {
      if (inbound.status === 101) return await this.#tunnel(inbound);
      await this.#passBack(inbound, staysOpen);
      isWhole = !connection.isEnding;
    } finally {
      connection.upstreamWire = undefined;
      inbound.release(isWhole);
      connection.parts.observer.answered(visit, inbound.status, this.#sentBytes);
    }
    if (!staysOpen) return false;
    // The reply promised to keep the connection, so a body that the upstream left must still go.
    if (this.#upload === "running") {
      connection.headOwedSince = performance.now();
      await this.#uploadEnded;
      connection.headOwedSince = undefined;
    }
    return this.#upload === "done";
  }

  async #send(): Promise<Inbound> {
    const [connection, upstream] = [this.#connection, this.#upstream];
    const { headers, framing } = this.#exchange.request;
    const takesBodies = upstream.maxBodyBytes !== undefined;
    const passed = takesBodies ? framing : 0;
    if (upstream.hasDeadline) connection.awaited++;
    try {
      return await upstream.send({
        headers,
        framing: passed,
        wantsWebSocket: takesBodies && framing === 0 && wantsWebSocket(headers),
        onOpen: (wire) => this.#feed(wire, passed),
        state: () =>
          connection.isEnding || typeof this.#upload === "number"
            ? "abandoned"
            : this.#isSent
            ? "sent"
            : "sending",
      });
    } finally {
      if (upstream.hasDeadline) connection.awaited--;
      connection.wire.markMoved();
    }
  }

  /** Leaves the body flowing: an upstream may answer before it has all of it. */
  #feed(upstream: Wire, framing: Http1Request["framing"]): Promise<void> | void {
    const connection = this.#connection;
    connection.upstreamWire = upstream;
    if (connection.isEnding) return upstream.close();
    if (framing === 0) {
      this.#upload = "done";
      this.#isSent = true;
      return this.#watchForDeparture();
    }
    const startUpload = (): void => {
      this.#uploadEnded = this.#passBody(upstream, framing).then(
        () => this.#watchForDeparture(),
        () => {
          if (this.#upload === "running") this.#upload = 400;
          upstream.close();
        },
      );
    };
    return hasToken(this.#exchange.request.headers.get("expect"), "100-continue")
      ? connection.wire.write(CONTINUE).then(startUpload)
      : startUpload();
  }

  async #passBody(upstream: Wire, framing: Http1Request["framing"]): Promise<void> {
    let total = 0;
    let isWanted = true;
    for await (const piece of readBody(this.#connection.wire, framing)) {
      if ((total += piece.length) > this.#upstream.maxBodyBytes!) {
        this.#upload = 413;
        throw new RangeError("the body is too large");
      }
      const bytes = framing === "chunked" ? asChunk(piece) : piece.slice();
      // The client's wire is free for the next request as soon as the last byte has been taken.
      if (total === framing) this.#upload = "done";
      // An upstream that has answered may read no further, and its reply must still get through.
      if (isWanted) await upstream.write(bytes).catch(() => isWanted = false);
    }
    this.#upload = "done";
    if (framing === "chunked") await upstream.write(LAST_CHUNK).catch(() => {});
    this.#isSent = true;
  }

  /**
   * Tor has no half-closed streams, so there the end of input means that the visitor has left. For
   * an app, which may hold a request for long, it means that on any listener, as it does in nginx.
   */
  #watchForDeparture(): void {
    const connection = this.#connection;
    const isWatched = connection.parts.listener === "onion" || this.#upstream.hasDeadline;
    if (!isWatched || connection.wire.buffered > 0 || connection.isEnding) return;
    const leave = (): void => connection.close();
    connection.wire.fill().then((isThere) => isThere || leave(), leave);
  }

  async #passBack(inbound: Inbound, staysOpen: boolean): Promise<void> {
    const connection = this.#connection;
    const { request } = this.#exchange;
    const isChunked = !inbound.isSized && request.protocol === "HTTP/1.1";
    const extra = (isChunked ? "transfer-encoding: chunked\r\n" : "") +
      connectionLine(request, staysOpen);
    await connection.send(connection.headOf(inbound), { extra, body: inbound.start });
    this.#count(inbound.start);
    if (!inbound.rest) return;
    for await (const piece of inbound.rest) {
      // An empty chunk would end the body.
      if (piece.length > 0) await connection.wire.write(isChunked ? asChunk(piece) : piece);
      this.#count(piece);
    }
    if (isChunked) await connection.wire.write(LAST_CHUNK);
  }

  async #tunnel(inbound: Inbound): Promise<false> {
    const connection = this.#connection;
    const upstream = connection.upstreamWire!;
    await connection.send(connection.headOf(inbound), { extra: "" });
    const count = (bytes: Uint8Array): void => this.#count(bytes);
    await Promise.race([connection.wire.pipeTo(upstream), upstream.pipeTo(connection.wire, count)]);
    connection.close();
    return false;
  }

  #count({ length }: Uint8Array): void {
    const { observer, listener } = this.#connection.parts;
    this.#sentBytes += length;
    observer.sent(listener, length);
  }
}
