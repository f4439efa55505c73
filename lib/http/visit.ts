/** What the gate tells the code behind it, and what it needs from that code. @module */

import type { Reply, RequestHead } from "./http.ts";
import type { Upstream } from "../net/upstream.ts";

export const LISTENERS = ["http", "https", "onion"] as const;
export type ListenerName = typeof LISTENERS[number];

/** The other end of a connection. */
export interface Peer {
  /** An IP address; for a Tor circuit, the one that tor makes up. */
  readonly address: string;
  readonly circuit?: number;
  /** What it is counted under: an IPv4 address, an IPv6 /64, a circuit, or else the stream. */
  readonly key: string;
  readonly ip?: bigint;
}

/** One request. All but `head` is the gate's own word, and no header can change it. */
export interface Visit {
  readonly head: RequestHead;
  readonly protocol: string;
  readonly listener: ListenerName;
  /** The peer; behind a trusted proxy, the client that the proxy names. */
  readonly client: Peer;
  /** The name asked for, in lower case and without a port. Empty when HTTP/1.0 gave none. */
  readonly host: string;
  /** The same as it was sent, with any port. */
  readonly authority: string;
  /** Whether the client's connection has TLS, to us or to a trusted proxy. */
  readonly isSecure: boolean;
  readonly startedAt: number;
}

export interface Service {
  /**
   * A reply for the gate to write itself, with a Content-Length. The trip through `Deno.serve` is
   * most of the cost of a small file, and copies each byte of a large one twice more.
   */
  directReply?(visit: Visit): DirectReply | Promise<DirectReply> | undefined;
  /** The app that is to answer in the service's place. It is asked first. */
  appFor?(visit: Visit): Upstream | undefined;
  respond(request: Request, visit: Visit): Response | Promise<Response>;
  /** The `scheme://host` that `request.url` starts with. */
  originOf?(visit: Visit): string;
  /** Set by a service that takes request bodies and WebSockets. */
  readonly maxBodyBytes?: number;
  /** Set by a service that bounds the time for `respond` itself. */
  readonly hasDeadline?: boolean;
}

export interface DirectReply extends Reply {
  readonly delivery?: Delivery;
}

/** Follows a body on its way to the client. */
export interface Delivery {
  /** Whether to find out that it has arrived, which costs the connection. */
  readonly needsReceipt: boolean;
  onProgress(sentBytes: number): void;
  /** Called once. Without a receipt, the body may have been cut anywhere. */
  onEnd(receipt: Receipt | undefined): void;
}

/** tor has taken every byte. The visitor has then closed the stream, or may still be reading. */
export type Receipt = "closed by the visitor" | "under way";

export const REFUSALS = [
  "listener_full",
  "client_full",
  "rate",
  "timeout",
  "host",
  "malformed",
] as const;
export type Refusal = typeof REFUSALS[number];

export interface Observer {
  /** `bytes` counts the body that was sent. */
  answered(visit: Visit, status: number, bytes: number): void;
  /** Body bytes as they leave, so that a long download shows while it lasts. */
  sent(listener: ListenerName, bytes: number): void;
  refused(listener: ListenerName, why: Refusal): void;
}

export const NO_OBSERVER: Observer = { answered: () => {}, sent: () => {}, refused: () => {} };
