/** A connection's own `Deno.serve`, as the upstream of its HTTP/1 requests. @module */

import type { Connection } from "../connection.ts";
import {
  bodyAfter,
  framingLines,
  type Inbound,
  type Outbound,
  type Upstream,
  UpstreamFailure,
} from "../upstream.ts";
import type { Visit } from "../../http/visit.ts";
import { latin1, type Wire } from "../wire.ts";
import { headerLines, isPassedOn, readResponse } from "./messages.ts";

export class InnerUpstream {
  readonly #connection: Connection;
  /** The request that has been passed on and has not yet reached the handler. */
  #passed: Visit | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  for(visit: Visit): Upstream {
    const { maxBodyBytes, hasDeadline = false } = this.#connection.parts.service;
    return { maxBodyBytes, hasDeadline, send: (outbound) => this.#send(visit, outbound) };
  }

  async #send(visit: Visit, outbound: Outbound): Promise<Inbound> {
    const connection = this.#connection;
    const { method, target } = visit.head;
    const wire = await this.#wire();
    const origin = connection.parts.service.originOf?.(visit) ?? "http://site";
    const headers = headerLines(outbound.headers.entries().filter(([name]) => isPassedOn(name))) +
      `host: ${origin.slice(origin.indexOf("//") + 2)}\r\n${framingLines(outbound)}`;
    this.#passed = visit;
    await wire.write(latin1(`${method} ${origin}${target} HTTP/1.1\r\n${headers}\r\n`));
    await outbound.onOpen(wire);
    const response = await readResponse(wire, method);
    // The runtime refused it without asking us, in a reply that lacks our headers.
    if (this.#passed) throw new UpstreamFailure(response.status);

    const isReusable = response.keepsAlive && outbound.framing === 0 && !outbound.wantsWebSocket;
    return {
      status: response.status,
      headers: response.headers,
      ...bodyAfter(response, wire),
      release: () => void (isReusable || connection.closeInnerServer()),
    };
  }

  async #wire(): Promise<Wire> {
    const connection = this.#connection;
    connection.innerServer ??= await connection.parts.openInnerServer((request) => {
      const visit = this.#passed!;
      this.#passed = undefined;
      return connection.parts.service.respond(request, visit);
    });
    if (connection.isEnding) connection.closeInnerServer();
    return connection.innerServer!.wire;
  }
}
