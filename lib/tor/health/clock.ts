/**
 * Weighs what the network says of this machine's clock. It outlasts any one tor process.
 *
 * A descriptor's revision comes from the clock. After one from a clock that is ahead, the
 * directories reject every right one until time catches up. So nothing is uploaded while in doubt.
 * @module
 */

import { formatDuration } from "../../base/text.ts";
import type { TorEvent } from "../control/control_port.ts";

export const CLOCK_REMEDY = "Set the date, time and time zone";

const HARMFUL_SECS = 1800;
/** One relay's word stops the uploads at once, and is a problem if no other has spoken by then. */
const SECOND_OPINION_MS = 15_000;
/** A relay's objection comes in tor's log, and its connection on the control port. */
const OBJECTION_MS = 1000;
const OBJECTION =
  /NETINFO cell with skewed time \((\S+)\): .*? clock is (ahead|behind) by (.*?), or/;
const UNIT_SECS: Readonly<Record<string, number>> = { d: 86_400, h: 3600, m: 60, s: 1 };

export class ClockWatch {
  readonly #now: () => number;
  /** When each relay first connected. Each of them has compared its clock with ours. */
  readonly #witnesses = new Map<string, number>();
  /** Each source that objects has the seconds by which it finds us ahead. */
  readonly #objections = new Map<string, number>();
  /** The same from an authority or the consensus, which needs no second opinion. */
  #proven: number | undefined;
  #consensusAgeSecs = Infinity;
  #doubt: { readonly since: number; problem?: string } | undefined;
  #hasJumped = false;

  constructor(now: () => number) {
    this.#now = now;
  }

  /** tor is about to connect anew, and the relays will say again what they think. */
  forgetWitnesses(): void {
    this.#witnesses.clear();
    this.#objections.clear();
    this.#proven = undefined;
    this.#hasJumped = false;
  }

  onEvent({ words: [type, first, second], fields }: TorEvent): void {
    if (type === "ORCONN" && second === "CONNECTED" && !this.#witnesses.has(first!)) {
      this.#witnesses.set(first!, this.#now());
    } else if (second === "CLOCK_JUMPED" && Math.abs(Number(fields.get("TIME"))) >= HARMFUL_SECS) {
      this.forgetWitnesses();
      this.#hasJumped = true;
      this.#doubt = { since: this.#now() };
    } else if (second === "CLOCK_SKEW") {
      // A skew against tor's own state file is what a clock that has been put right looks like.
      const isOutside = /^(DIRSERV|OR|CONSENSUS)\b/.test(fields.get("SOURCE") ?? "");
      const seconds = Number(fields.get("SKEW"));
      if (isOutside && Math.abs(seconds) >= HARMFUL_SECS) this.#proven = seconds;
    }
  }

  /**
   * Takes tor's log. A relay objects to a difference of more than an hour. True for such a line.
   */
  onLine(text: string): boolean {
    const [, relay, direction, amount] = OBJECTION.exec(text) ?? [];
    if (!relay) return false;
    const seconds = [...amount!.matchAll(/(\d+) ([dhms])/g)]
      .reduce((sum, [, count, unit]) => sum + Number(count) * UNIT_SECS[unit!]!, 0);
    this.#objections.set(relay, direction === "ahead" ? seconds : -seconds);
    return true;
  }

  /** The age is by our clock. No consensus comes from the future, so we are ahead by no more. */
  onConsensus(ageSecs: number | undefined): void {
    this.#consensusAgeSecs = ageSecs ?? Infinity;
  }

  /** The clock has jumped, and only new connections can tell whether to the right time. */
  get needsWitnesses(): boolean {
    return this.#hasJumped;
  }

  /**
   * Returns undefined while the clock is trusted. Without a `problem`, it is still being checked.
   */
  doubt(): { readonly problem?: string } | undefined {
    const now = this.#now();
    const objections = [...this.#objections.values()]
      .filter((seconds) => seconds < this.#consensusAgeSecs + HARMFUL_SECS);
    const isMajority = objections.length > this.#witnesses.size / 2;
    const skew = this.#proven ?? (isMajority ? objections.at(-1) : undefined);
    if (skew === undefined) {
      const hasWitness = this.#witnesses.values().some((time) => now - time >= OBJECTION_MS);
      if (hasWitness && !this.#hasJumped) this.#doubt = undefined;
      return this.#doubt;
    }
    const isAlone = this.#proven === undefined && objections.length === 1;
    // A clock that is behind does no lasting harm, and the consensus shows it.
    if (isAlone && skew < 0) return this.#doubt;
    const doubt = this.#doubt ??= { since: now };
    if (isAlone && now - doubt.since < SECOND_OPINION_MS) return doubt;
    doubt.problem = `this machine's clock is about ${formatDuration(Math.abs(skew))} ${
      skew < 0 ? "behind" : "ahead"
    }${isAlone ? ", if the one relay that was reached is right" : ""}. ${CLOCK_REMEDY}`;
    return doubt;
  }
}
