/** Ends the connections that have run out of time. One timer serves them all. @module */

import { bareAnswer } from "../http/answer.ts";
import type { Connection } from "./connection.ts";
import type { Limits } from "./limits.ts";
import { type Ports, readSendQueues } from "./send_queues.ts";

export const SWEEP_MS = 250;
/**
 * An inner server holds three file descriptors, and takes a fifth of a millisecond to open again.
 */
const IDLE_INNER_SERVER_MS = 2000;

export class Watchdog {
  /** Each stalled write has its send queue as last seen, and since when. */
  readonly #stalls = new WeakMap<Connection, { queue: string; since: number }>();

  sweep(connections: ReadonlyMap<Connection, Ports | undefined>, limits: Limits): void {
    const now = performance.now();
    let queueOf: ReturnType<typeof readSendQueues> | undefined;
    for (const [connection, ports] of connections) {
      const { wire, headOwedSince, parts, peer } = connection;
      if (connection.isEnding) continue;
      if (headOwedSince !== undefined && now - headOwedSince > limits.requestTimeoutMs) {
        // Browsers open streams that they never use, which is no offence.
        parts.checks.refuse(wire.buffered > 0 ? peer : undefined, "timeout");
        connection.end(bareAnswer(408));
        continue;
      }

      if (ports && wire.isWriting && this.#isDueALook(connection, { now, limits })) {
        const queue = (queueOf ??= readSendQueues())(ports);
        const stall = this.#stalls.get(connection);
        if (stall?.since === wire.movedAt && stall.queue !== queue) wire.markMoved();
        this.#stalls.set(connection, { queue, since: wire.movedAt });
      }
      if (connection.awaited > 0 && !wire.isWriting) continue;
      const idleMs = now - wire.movedAt;
      const isAtRest = connection.inFlight === 0 && !wire.isWriting;
      if (idleMs > limits.idleTimeoutMs || (parts.isDraining() && isAtRest && idleMs > SWEEP_MS)) {
        if (!isAtRest) parts.checks.refuse(undefined, "timeout");
        if (connection.goAway) connection.end();
        else connection.close();
      } else if (connection.speaksHttp1 && isAtRest && idleMs > IDLE_INNER_SERVER_MS) {
        connection.closeInnerServer();
      }
    }
  }

  /** A queue is looked at once early in a stall, and once when its time is up. */
  #isDueALook(connection: Connection, { now, limits }: { now: number; limits: Limits }): boolean {
    const { movedAt } = connection.wire;
    const isKnown = this.#stalls.get(connection)?.since === movedAt;
    return now - movedAt > limits.idleTimeoutMs / (isKnown ? 1 : 8);
  }
}
