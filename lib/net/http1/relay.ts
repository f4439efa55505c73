/** Passes one HTTP/1 request to `Deno.serve`, and its reply back. @module */

import { bareReply } from "../../base/http.ts";
import type { Connection } from "../connection.ts";
import type { Visit } from "../visit.ts";
import { latin1, type Wire } from "../wire.ts";
import { asChunk, LAST_CHUNK, readBody } from "./bodies.ts";
import {
  hasToken,
  headerLines,
  HOP_BY_HOP,
  type Http1Request,
  type Http1Response,
  readResponse,
} from "./messages.ts";

export interface Exchange {
  readonly request: Http1Request;
  readonly visit: Visit;
  readonly staysOpen: boolean;
}

/** How far the request's body has got: still coming, all passed on, or the status of its fault. */
type Upload = { state: "running" | "done" | 400 | 413; ended?: Promise<void> };

const CONTINUE = latin1("HTTP/1.1 100 Continue\r\n\r\n");

export function connectionLine({ protocol }: Http1Request, staysOpen: boolean): string {
  if (!staysOpen) return "connection: close\r\n";
  return protocol === "HTTP/1.0" ? "connection: keep-alive\r\n" : "";
}

export class Relay {
  readonly #connection: Connection;
  /** The request that has been passed on and has not yet reached the handler. */
  #passed: Visit | undefined;
  #sentBytes = 0;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Resolves with whether the connection can take another request. */
  async exchange(exchange: Exchange): Promise<boolean> {
    const connection = this.#connection;
    const { request, visit } = exchange;
    const upload: Upload = { state: "running" };
    let response: Http1Response;
    let inner: Wire;
    try {
      inner = await this.#innerWire();
      await this.#passOn(inner, { ...exchange, upload });
      response = await readResponse(inner, request.method);
    } catch {
      return await this.#fail(visit, typeof upload.state === "number" ? upload.state : 503);
    }
    // The runtime refused it without asking us, in a reply that lacks our headers.
    if (this.#passed) return await this.#fail(visit, response.status);

    this.#sentBytes = 0;
    try {
      if (response.status === 101) return await this.#tunnel(inner, response);
      const canFrame = typeof response.framing === "number" || request.protocol === "HTTP/1.1";
      const staysOpen = exchange.staysOpen && canFrame;
      await this.#passBack(inner, { request, response, staysOpen });
      if (!response.keepsAlive || request.framing !== 0 || this.#wantsWebSocket(request)) {
        connection.closeInnerServer();
      }
      if (!staysOpen) return false;
    } finally {
      connection.parts.observer.answered(visit, response.status, this.#sentBytes);
    }
    return await this.#readPast(upload);
  }

  /** The reply promised to keep the connection, so a body that the handler left must still go. */
  async #readPast(upload: Upload): Promise<boolean> {
    if (upload.state === "running") {
      this.#connection.headOwedSince = performance.now();
      await upload.ended;
      this.#connection.headOwedSince = undefined;
    }
    return upload.state === "done";
  }

  async #innerWire(): Promise<Wire> {
    const connection = this.#connection;
    connection.innerServer ??= await connection.parts.openInnerServer((request) => {
      const visit = this.#passed!;
      this.#passed = undefined;
      return connection.parts.service.respond(request, visit);
    });
    if (connection.isEnding) connection.closeInnerServer();
    return connection.innerServer!.wire;
  }

  /** Sends the head, and leaves the body flowing: a handler may answer before it has all of it. */
  async #passOn(
    inner: Wire,
    { request, visit, upload }: Exchange & { upload: Upload },
  ): Promise<void> {
    const { maxBodyBytes, originOf } = this.#connection.parts.service;
    const framing = maxBodyBytes === undefined ? 0 : request.framing;
    const origin = originOf?.(visit) ?? "http://site";
    const headers = [...request.headers]
      .filter(([name]) => !HOP_BY_HOP.test(name) && !/^(host|expect|content-length)$/.test(name));
    headers.push(["host", origin.slice(origin.indexOf("//") + 2)]);
    if (this.#wantsWebSocket(request)) {
      headers.push(["connection", "upgrade"], ["upgrade", "websocket"]);
    } else if (framing === "chunked") headers.push(["transfer-encoding", "chunked"]);
    else if (request.headers.has("content-length")) {
      headers.push(["content-length", String(framing)]);
    }

    this.#passed = visit;
    await inner.write(
      latin1(
        `${request.method} ${origin}${request.target} HTTP/1.1\r\n${headerLines(headers)}\r\n`,
      ),
    );
    if (framing === 0) {
      upload.state = "done";
      return this.#watchForDeparture(visit);
    }
    if (hasToken(request.headers.get("expect"), "100-continue")) {
      await this.#connection.wire.write(CONTINUE);
    }
    upload.ended = this.#upload(inner, { framing, upload }).then(
      () => this.#watchForDeparture(visit),
      () => {
        if (upload.state === "running") upload.state = 400;
        inner.close();
      },
    );
  }

  async #upload(
    inner: Wire,
    { framing, upload }: Pick<Http1Request, "framing"> & { upload: Upload },
  ): Promise<void> {
    const { wire, parts } = this.#connection;
    let total = 0;
    let isWanted = true;
    for await (const piece of readBody(wire, framing)) {
      if ((total += piece.length) > parts.service.maxBodyBytes!) {
        upload.state = 413;
        throw new RangeError("the body is too large");
      }
      const bytes = framing === "chunked" ? asChunk(piece) : piece.slice();
      // The client's wire is free for the next request as soon as the last byte has been taken.
      if (total === framing) upload.state = "done";
      // A handler that has answered may read no further, and its reply must still get through.
      if (isWanted) await inner.write(bytes).catch(() => isWanted = false);
    }
    upload.state = "done";
    if (framing === "chunked") await inner.write(LAST_CHUNK).catch(() => {});
  }

  /** Tor has no half-closed streams, so there the end of input means that the visitor has left. */
  #watchForDeparture({ listener }: Visit): void {
    const connection = this.#connection;
    if (listener !== "onion" || connection.wire.buffered > 0 || connection.isEnding) return;
    connection.wire.fill().catch(() => false).then((isThere) => isThere || connection.close());
  }

  async #passBack(
    inner: Wire,
    { request, response, staysOpen }: {
      request: Http1Request;
      response: Http1Response;
      staysOpen: boolean;
    },
  ): Promise<void> {
    const connection = this.#connection;
    let { framing } = response;
    const isChunked = typeof framing !== "number" && request.protocol === "HTTP/1.1";
    const extra = (isChunked ? "transfer-encoding: chunked\r\n" : "") +
      connectionLine(request, staysOpen);
    const body = inner.take(typeof framing === "number" ? framing : 0);
    if (typeof framing === "number") framing -= body.length;
    await connection.send(connection.headOf(response), { extra, body });
    this.#count(body);

    if (framing === 0) return;
    for await (const piece of readBody(inner, framing)) {
      await connection.wire.write(isChunked ? asChunk(piece) : piece);
      this.#count(piece);
    }
    if (isChunked) await connection.wire.write(LAST_CHUNK);
  }

  async #tunnel(inner: Wire, response: Http1Response): Promise<false> {
    const connection = this.#connection;
    await connection.send(connection.headOf(response), { extra: "" });
    const count = (bytes: Uint8Array): void => this.#count(bytes);
    await Promise.race([connection.wire.pipeTo(inner), inner.pipeTo(connection.wire, count)]);
    connection.close();
    return false;
  }

  #count({ length }: Uint8Array): void {
    const { observer, listener } = this.#connection.parts;
    this.#sentBytes += length;
    observer.sent(listener, length);
  }

  async #fail(visit: Visit, status: number): Promise<false> {
    if (!this.#connection.isEnding) this.#connection.parts.observer.answered(visit, status, 0);
    await this.#connection.end(bareReply(status));
    return false;
  }

  #wantsWebSocket({ headers, framing }: Http1Request): boolean {
    return this.#connection.parts.service.maxBodyBytes !== undefined && framing === 0 &&
      hasToken(headers.get("upgrade"), "websocket") &&
      hasToken(headers.get("connection"), "upgrade");
  }
}
