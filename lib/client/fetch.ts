/** `fetch`'s rules on top of a Tor transport: isolation, a cap, retries and redirects. @module */

import { createHash } from "node:crypto";
import { randomBytes } from "../base/bytes.ts";
import { sleep, unlessAborted, within } from "../base/time.ts";
import { parseAddress } from "../onion/address.ts";
import { MALFORMED_ADDRESS, TorError } from "../tor/socks.ts";
import type { Outgoing } from "./exchange.ts";
import { bodyOf, withCredentials } from "./request_body.ts";
import { brokenConnection, type Carriage, type Delivery, type TorTransport } from "./transport.ts";

/** Which requests may share a circuit, and so be seen to come from one client. */
export type Isolation = "session" | "host" | "request";

/** What `fetch` takes, and a way to choose the circuit. */
export interface TorRequestInit extends RequestInit {
  /** Calls with the same token may share a circuit, and never share one with any other call. */
  readonly isolationToken?: string;
}

export interface FetchPolicy {
  readonly isolation: Isolation;
  readonly maxInFlight: number;
  readonly retries: number;
  /** Aborts when the client is closed. */
  readonly closed: AbortSignal;
}

const IDEMPOTENT = /^(GET|HEAD|OPTIONS|PUT|DELETE)$/;
const REDIRECTS = [301, 302, 303, 307, 308];
const MAX_REDIRECTS = 20;
const FIRST_RETRY_MS = 500;
/** A body counts as in flight no longer than this, since a stream of events never ends. */
const MAX_BODY_WAIT_MS = 10_000;

export class TorFetcher {
  readonly #transport: TorTransport;
  readonly #policy: FetchPolicy;
  readonly #waiting = new Set<() => void>();
  #inFlight = 0;

  constructor(transport: TorTransport, policy: FetchPolicy) {
    this.#transport = transport;
    this.#policy = policy;
  }

  async fetch(input: string | URL | Request, init: TorRequestInit = {}): Promise<Response> {
    const url = checkUrl(input instanceof Request ? input.url : String(input));
    const request = new Request(input, init);
    const signal = AbortSignal.any([request.signal, this.#policy.closed]);
    const body = await bodyOf(request, init);
    const headers = withCredentials(new Headers(request.headers), url);
    const outgoing = { url, method: request.method, headers, body };

    await this.#enter(signal);
    const delivery = this.#transport.withDeadline(
      signal,
      (untilHead) =>
        this.#follow(outgoing, { redirect: request.redirect, init, signal, untilHead }),
    );
    delivery.then(({ arrived }) => within(MAX_BODY_WAIT_MS, arrived), () => {}).then(() => {
      this.#inFlight--;
      this.#waiting.values().next().value?.();
    });
    return (await delivery).response;
  }

  async #enter(signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    if (this.#inFlight < this.#policy.maxInFlight) return void this.#inFlight++;
    const turn = Promise.withResolvers<void>();
    const take = (): void => {
      this.#waiting.delete(take);
      this.#inFlight++;
      turn.resolve();
    };
    this.#waiting.add(take);
    try {
      await unlessAborted(turn.promise, signal);
    } finally {
      this.#waiting.delete(take);
    }
  }

  async #follow(
    first: Outgoing,
    call: Pick<Carriage, "signal" | "untilHead"> & {
      redirect: RequestRedirect;
      init: TorRequestInit;
    },
  ): Promise<Delivery> {
    const { isolation } = this.#policy;
    const own = call.init.isolationToken;
    const isAlone = own === undefined && isolation === "request";
    const fresh = randomBytes(16).toHex();
    for (let outgoing = first, hops = 0;; hops++) {
      const scope = own !== undefined
        ? `token ${own}`
        : { session: "", host: `host ${outgoing.url.hostname}`, request: fresh }[isolation];
      const token = createHash("sha256").update(scope).digest("hex");
      const { response, arrived } = await this.#sendWithRetries(outgoing, {
        ...call,
        token,
        mayReuse: !isAlone,
      });
      const location = REDIRECTS.includes(response.status)
        ? response.headers.get("location")
        : null;
      if (location === null || call.redirect === "manual") {
        const url = outgoing.url.href.replace(/#.*/, "");
        Object.defineProperties(response, { url: { value: url }, redirected: { value: hops > 0 } });
        return { response, arrived };
      }
      await response.body?.cancel();
      if (call.redirect === "error") {
        throw new TypeError('The reply is a redirect, and redirect is "error"');
      }
      if (hops === MAX_REDIRECTS) {
        throw new TorError("unreachable", "The site redirects in a loop.");
      }
      outgoing = redirected(outgoing, { status: response.status, location });
    }
  }

  async #sendWithRetries(outgoing: Outgoing, carriage: Carriage): Promise<Delivery> {
    const mayRepeat = IDEMPOTENT.test(outgoing.method) &&
      !(outgoing.body instanceof ReadableStream);
    for (let attempt = 0;; attempt++) {
      try {
        return await this.#transport.send(outgoing, carriage);
      } catch (cause) {
        carriage.untilHead.throwIfAborted();
        const error = brokenConnection(cause);
        const mayPass = error.code === "unreachable" || error.code === "timeout";
        if (!mayRepeat || !mayPass || attempt >= this.#policy.retries) throw error;
        await sleep(FIRST_RETRY_MS * 2 ** attempt, carriage.untilHead);
      }
    }
  }
}

/** Refuses what Tor cannot carry, and a mistyped onion before any of it leaves this machine. */
export function checkUrl(text: string, base?: URL): URL {
  const url = URL.parse(text, base);
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw new TorError("malformed-address", "That is not an http:// or https:// URL.");
  }
  const onion = /([^.]*)\.onion\.?$/.exec(url.hostname);
  if (onion && !parseAddress(onion[1]!)) throw new TorError("malformed-address", MALFORMED_ADDRESS);
  return url;
}

function redirected(
  from: Outgoing,
  { status, location }: { status: number; location: string },
): Outgoing {
  // A header comes as one character for each byte, and some servers send raw UTF-8 in this one.
  const encoded = location.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  const url = checkUrl(encoded, from.url);
  const headers = new Headers(from.headers);
  if (url.origin !== from.url.origin) {
    for (const name of ["authorization", "cookie", "proxy-authorization"]) headers.delete(name);
  }
  if ((status === 303 && from.method !== "HEAD") || (status <= 302 && from.method === "POST")) {
    headers.delete("content-type");
    return { url, method: "GET", headers, body: null };
  }
  if (from.body instanceof ReadableStream) {
    throw new TypeError("A streamed body cannot follow a redirect");
  }
  return { ...from, url, headers };
}
