/**
 * When to try a remedy, and when to give up on a process. Each new tor draws new layer-2 guards,
 * and each draw is a chance for a hostile relay to sit next to the owner's entry guard. So whoever
 * can cut the link, or stall tor, must not be able to buy many restarts.
 * @module
 */

import type { Remedy, Verdict } from "../health/health.ts";

export const RESTARTS_A_DAY = 4;
const DAY_MS = 86_400_000;
/** It doubles with each restart that day. */
const FIRST_PATIENCE_MS = 600_000;

const FIRST_SPACING_MS = 20_000;
const MAX_SPACING_MS: Readonly<Record<Remedy, number>> = {
  retry: 60_000,
  reconnect: 600_000,
  republish: 600_000,
};

/** Spaces out the remedies for one process, by waits that double until the site is back. */
export class RemedySchedule {
  readonly #now: () => number;
  readonly #tried = new Map<Remedy, { count: number; at: number }>();

  constructor(now: () => number) {
    this.#now = now;
  }

  /** The remedy to try now, if any. */
  take({ state, remedy }: Verdict): Remedy | undefined {
    if (state === "ready") this.#tried.clear();
    if (!remedy) return undefined;
    const { count, at } = this.#tried.get(remedy) ?? { count: 0, at: -Infinity };
    const spacingMs = Math.min(MAX_SPACING_MS[remedy], FIRST_SPACING_MS * 2 ** (count - 1));
    if (this.#now() - at < spacingMs) return undefined;
    // What failed on the old connections deserves a prompt try on the new.
    if (remedy !== "republish") this.#tried.delete("republish");
    this.#tried.set(remedy, { count: count + 1, at: this.#now() });
    return remedy;
  }
}

/** The restarts of a living tor that are not the owner's own act. Nothing refills it but time. */
export class RestartBudget {
  readonly #now: () => number;
  #restarts: number[] = [];
  #stuckSince: number | undefined;

  constructor(now: () => number) {
    this.#now = now;
  }

  /** The restarts of the last 24 hours. */
  get used(): number {
    this.#restarts = this.#restarts.filter((time) => this.#now() - time < DAY_MS);
    return this.#restarts.length;
  }

  /** Takes each verdict, and spends a restart when the process should be replaced now. */
  shouldRestart({ isStuck, isFrozen }: { isStuck?: boolean; isFrozen?: boolean }): boolean {
    const now = this.#now();
    this.#stuckSince = isStuck ? this.#stuckSince ?? now : undefined;
    const isDue = isFrozen || now - (this.#stuckSince ?? now) >= FIRST_PATIENCE_MS * 2 ** this.used;
    if (!isDue || this.used >= RESTARTS_A_DAY) return false;
    this.#restarts.push(now);
    this.#stuckSince = undefined;
    return true;
  }
}
