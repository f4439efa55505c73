/** When a request may go: after its turn in a rate limit. @module */

export class RateLimit {
  readonly #intervalMs: number;
  #freeAt = -Infinity;

  constructor(perSecond: number) {
    this.#intervalMs = 1000 / perSecond;
  }

  /** Takes the next turn, and gives the time until it. */
  reserve(): number {
    const now = performance.now();
    const turnAt = Math.max(now, this.#freeAt);
    this.#freeAt = turnAt + this.#intervalMs;
    return turnAt - now;
  }
}
