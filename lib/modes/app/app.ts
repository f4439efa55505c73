/** The connections to one app, and whether it is well. @module */

import { causeOf } from "../../base/errors.ts";
import { type Http1Response, readResponse } from "../../net/http1/messages.ts";
import { type Outbound, UpstreamFailure } from "../../net/upstream.ts";
import { BULK_BYTES, latin1, Wire } from "../../net/wire.ts";
import { connectTo } from "../../http/app_address.ts";

export interface Call {
  readonly method: string;
  /** The request's whole head. */
  readonly head: string;
  readonly outbound: Outbound;
}

export interface Answer {
  readonly response: Http1Response;
  readonly wire: Wire;
  /** Keeps the connection for another call, or closes it. */
  release(isWhole: boolean): void;
}

const CONNECT_MS = 10_000;
const TICK_MS = 250;
const MAX_RESTING = 128;
const REST_MS = 30_000;
/** With no request to show it, a connection finds out whether the app is there. */
const PROBE_MS = { whileUp: 15_000, whileDown: 1000 };
/** How long a request that failed stays a problem, if no other comes to show better. */
const MISHAP_MS = 60_000;
const IDEMPOTENT = /^(GET|HEAD|OPTIONS|PUT|DELETE)$/;

export class App implements Disposable {
  readonly target: string;
  readonly #timeoutMs: () => number;
  readonly #timer = setInterval(() => this.#tick(), TICK_MS);
  readonly #resting: Wire[] = [];
  /** Those that wait for the start of a reply. One whose time is up is taken out, and closed. */
  readonly #waiting = new Set<Wire>();
  #unreachable: string | undefined;
  #mishap: { why: string; at: number } | undefined;
  #probedAt = -Infinity;
  #isClosed = false;

  constructor(target: string, timeoutMs: () => number) {
    this.target = target;
    this.#timeoutMs = timeoutMs;
  }

  get problem(): string | undefined {
    if (this.#unreachable) return describeUnreachable(this.target, this.#unreachable);
    return this.#mishap && performance.now() - this.#mishap.at < MISHAP_MS
      ? `The app at ${this.target} failed a request: ${this.#mishap.why}. See its own log`
      : undefined;
  }

  /** `take` has the same deadline as the head, and may read the start of the body. */
  async call<T>(call: Call, take: (answer: Answer) => T | Promise<T>): Promise<T> {
    const { method, head, outbound } = call;
    for (let resting = this.#resting.pop();; resting = undefined) {
      const wire = resting ?? await this.#connect();
      let response: Http1Response | undefined;
      this.#waiting.add(wire);
      try {
        await wire.write(latin1(head));
        await outbound.onOpen(wire);
        response = await readResponse(wire, method);
        if (response.status === 101 && !outbound.wantsWebSocket) {
          throw new Error("it switched protocols unasked");
        }
        const isReusable = response.keepsAlive && response.status !== 101;
        const release = (isWhole: boolean): void =>
          isWhole && isReusable && outbound.state() === "sent" ? this.#rest(wire) : wire.close();
        this.#mishap = this.#unreachable = undefined;
        return await take({ response, wire, release });
      } catch (error) {
        if (error instanceof UpstreamFailure) throw error;
        const [isLate, state] = [!this.#waiting.has(wire), outbound.state()];
        const isVisitorsFault = state === "abandoned" ||
          (isLate && state === "sending" && !wire.isWriting);
        wire.close();
        if (isVisitorsFault) throw new UpstreamFailure(408);
        // The app may have closed a resting connection just as we took it.
        const isStale = resting && !isLate && !response && wire.buffered === 0;
        if (isStale && outbound.framing === 0 && IDEMPOTENT.test(method)) continue;
        const why = isLate ? `no reply came in ${this.#timeoutMs() / 1000} s` : causeOf(error);
        this.#mishap = { why, at: performance.now() };
        throw new UpstreamFailure(isLate ? 504 : 502);
      } finally {
        this.#waiting.delete(wire);
      }
    }
  }

  /** Calls that are under way are finished. */
  [Symbol.dispose](): void {
    this.#isClosed = true;
    for (const wire of this.#resting.splice(0)) wire.close();
    if (this.#waiting.size === 0) clearInterval(this.#timer);
  }

  async #connect(): Promise<Wire> {
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), Math.min(CONNECT_MS, this.#timeoutMs()));
    try {
      const wire = new Wire(await connectTo(this.target, deadline.signal), BULK_BYTES);
      this.#unreachable = undefined;
      return wire;
    } catch (error) {
      this.#unreachable = deadline.signal.aborted ? "the connection timed out" : causeOf(error);
      this.#mishap = undefined;
      throw new UpstreamFailure(deadline.signal.aborted ? 504 : 502);
    } finally {
      clearTimeout(timer);
    }
  }

  #rest(wire: Wire): void {
    if (this.#isClosed || this.#resting.length >= MAX_RESTING || wire.buffered > 0) {
      return wire.close();
    }
    this.#resting.push(wire);
    // Whatever arrives while no request is open, even its end, makes the connection useless.
    const drop = (): void => {
      const index = this.#resting.indexOf(wire);
      if (index >= 0) this.#resting.splice(index, 1)[0]!.close();
    };
    wire.fill().then(drop, drop);
  }

  #tick(): void {
    const now = performance.now();
    for (const wire of this.#waiting) {
      if (now - wire.movedAt < this.#timeoutMs()) continue;
      this.#waiting.delete(wire);
      wire.close();
    }
    if (this.#isClosed) return this[Symbol.dispose]();
    while (this.#resting[0] && now - this.#resting[0].movedAt > REST_MS) {
      this.#resting.shift()!.close();
    }
    const isInUse = this.#resting.length + this.#waiting.size > 0 && !this.#unreachable;
    if (isInUse || now - this.#probedAt < PROBE_MS[this.#unreachable ? "whileDown" : "whileUp"]) {
      return;
    }
    this.#probedAt = Infinity;
    this.#connect().then((wire) => wire.close(), () => {})
      .finally(() => this.#probedAt = performance.now());
  }
}

export function describeUnreachable(target: string, why: string): string {
  return `The app at ${target} cannot be reached (${why}), so visitors get an error. ` +
    "Start it, or check its address";
}
