/**
 * Follows tor's connections to its first hops: whether any is open, and whether bytes arrive.
 * @module
 */

import { CLOCK_REMEDY } from "./clock.ts";
import type { TorEvent } from "../control/control_port.ts";

export type FirstHop = "relay" | "bridge" | "proxy";

export interface LinkCheckup {
  readonly openConnections: number;
  readonly pendingConnections: number;
  /** tor's running total. */
  readonly bytesRead: number;
}

export interface LinkProblem {
  readonly reason: string;
  /** It is false while a slow first hop may still answer. */
  readonly isProblem: boolean;
  /** What is open or opening leads nowhere, and tor would wait many minutes before it saw that. */
  readonly isWedged: boolean;
}

/** Less than a cell, and more than our own questions, which tor may count too. */
const MIN_BYTES = 400;
/** Connections come and go, so only a lasting lack of them is a problem. */
const LOST_MS = 8000;
const FIRST_CONTACT_MS = 15_000;
/** Snowflake can take over a minute to find a volunteer. */
const SLOW_HOP_MS = 180_000;
/** A relay sends something every five minutes at least. */
const SILENT_MS = 360_000;
/** The same, once tor itself says that its circuits get no answer. */
const SILENT_WHEN_DOWN_MS = 30_000;

const CAUSES: Readonly<Record<string, string>> = {
  CONNECTREFUSED: "connections are refused",
  NOROUTE: "there is no route",
  TIMEOUT: "connections time out",
  CONNECTRESET: "connections are reset",
  DONE: "handshakes fail, as they also do when the clock is wrong",
};

const ADVICE: Readonly<Record<FirstHop, string>> = {
  relay: "Check the connection; where Tor is blocked, set tor.bridges",
  proxy: "Check the connection, and the proxy",
  bridge: 'Check the connection, run "onionhost doctor", or get new bridges',
};

export const NOT_THE_AUTHORITIES =
  "the directory authorities or relays are not the ones that tor expects. Something may be " +
  "intercepting the connection; check any DirAuthority lines, or try bridges";

/** Why handshakes fail. Some relay always fails so, and it matters only when all of them do. */
const COMPLAINTS: readonly (readonly [RegExp, string])[] = [
  [
    /certificate (already )?expired|certificate not yet valid/i,
    `the relays' certificates look out of date, so this machine's clock is probably wrong. ${CLOCK_REMEDY}`,
  ],
  [/keys were not as expected/i, NOT_THE_AUTHORITIES],
  [
    /Managed proxy.*(terminated|failed)|Could not launch managed proxy/i,
    "the bridges' transport program does not run. Reinstall it",
  ],
];

export class Link {
  readonly #firstHop: FirstHop;
  readonly #now: () => number;
  readonly #complaints = new Map<string, number>();
  #isOpen = false;
  #wasOpen = false;
  #openAt: number;
  #heardAt: number;
  #checkedAt: number;
  #pendingSince: number | undefined;
  #bytesRead = 0;
  /** tor does not count the bytes of a bridge on the local network. */
  #areBytesCounted = false;
  #isDown = false;
  #cause: string | undefined;

  constructor(firstHop: FirstHop, now: () => number) {
    this.#firstHop = firstHop;
    this.#now = now;
    this.#openAt = this.#heardAt = this.#checkedAt = now();
  }

  get isOpen(): boolean {
    return this.#isOpen;
  }

  /** Nothing has arrived for this long. */
  get quietMs(): number {
    return this.#checkedAt - this.#heardAt;
  }

  onEvent({ words: [type, first, second], fields }: TorEvent): void {
    if (type === "NETWORK_LIVENESS") this.#isDown = first === "DOWN";
    else if (type === "ORCONN" && second === "CONNECTED") {
      this.#heardAt = this.#now();
      this.#onOpen();
    } else if (type === "ORCONN" && second === "FAILED") {
      this.#cause = CAUSES[fields.get("REASON") ?? ""] ?? "connections fail";
    } else if (second === "BOOTSTRAP") {
      // Of a fallback relay with other keys, tor's log has no warning.
      if (fields.get("REASON") === "IDENTITY") this.#count(NOT_THE_AUTHORITIES);
      this.#cause = CAUSES[fields.get("REASON") ?? ""] ?? this.#cause;
    }
  }

  onComplaint(text: string): void {
    const [, reason] = COMPLAINTS.find(([pattern]) => pattern.test(text)) ?? [];
    if (reason) this.#count(reason);
  }

  onCheckup({ openConnections, pendingConnections, bytesRead }: LinkCheckup): void {
    const now = this.#checkedAt = this.#now();
    if (bytesRead - this.#bytesRead >= MIN_BYTES) {
      this.#heardAt = now;
      this.#areBytesCounted ||= this.#wasOpen;
    }
    this.#bytesRead = bytesRead;
    if (openConnections > 0) return this.#onOpen();
    this.#isOpen = false;
    this.#pendingSince = pendingConnections > 0 ? this.#pendingSince ?? now : undefined;
  }

  /** The connections that were opening have been dropped, so the wait for one starts again. */
  onReconnect(): void {
    this.#pendingSince = undefined;
  }

  problem(): LinkProblem | undefined {
    if (this.#isOpen) {
      const limitMs = this.#isDown ? SILENT_WHEN_DOWN_MS : SILENT_MS;
      if (!this.#areBytesCounted || this.quietMs < limitMs) return undefined;
      const reason = this.#unreachable("the connections stay open, but nothing arrives");
      return { reason, isProblem: true, isWedged: true };
    }
    const closedMs = this.#checkedAt - this.#openAt;
    if (closedMs < (this.#wasOpen ? LOST_MS : FIRST_CONTACT_MS)) return undefined;

    const isPending = this.#pendingSince !== undefined;
    const isMoving = isPending && this.quietMs < LOST_MS;
    const isWedged = isPending && !isMoving && this.#checkedAt - this.#pendingSince! > SLOW_HOP_MS;
    const [complaint] = [...this.#complaints].find(([, count]) => count > 1) ?? [];
    if (complaint) return { reason: this.#reword(complaint), isProblem: true, isWedged };
    const isSlowHop = isPending && this.#firstHop !== "relay" && closedMs < SLOW_HOP_MS;
    if (isSlowHop || isMoving) {
      const reason = "still waiting: connections open, but no relay answers yet";
      return { reason, isProblem: false, isWedged };
    }
    const fallback = this.#wasOpen ? "the connections to it are lost" : "no connection to it opens";
    const cause = isPending ? "no relay answers" : this.#cause ?? fallback;
    return { reason: this.#unreachable(cause), isProblem: true, isWedged };
  }

  #count(complaint: string): void {
    this.#complaints.set(complaint, (this.#complaints.get(complaint) ?? 0) + 1);
  }

  #onOpen(): void {
    this.#isOpen = this.#wasOpen = true;
    this.#openAt = this.#now();
    this.#pendingSince = this.#cause = undefined;
    this.#complaints.clear();
  }

  #reword(complaint: string): string {
    return complaint === NOT_THE_AUTHORITIES && this.#firstHop === "bridge"
      ? "the bridges that answer do not have the fingerprints in their lines. Get new bridges"
      : complaint;
  }

  #unreachable(cause: string): string {
    const what = this.#firstHop === "bridge" ? `the bridges do not answer (${cause})` : cause;
    return `cannot reach the Tor network: ${what}. ${ADVICE[this.#firstHop]}`;
  }
}
