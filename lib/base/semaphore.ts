/** Lets a bounded number of jobs run at once, and the rest in their order. @module */

export class Semaphore {
  readonly #waiting: (() => void)[] = [];
  #free: number;

  constructor(permits: number) {
    this.#free = permits;
  }

  get isFull(): boolean {
    return this.#free === 0;
  }

  /** Disposing of the result gives the permit back. */
  async acquire(): Promise<Disposable> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((enter) => this.#waiting.push(enter));
    return {
      [Symbol.dispose]: () =>
        void (this.#waiting.length > 0 ? this.#waiting.shift()!() : this.#free++),
    };
  }
}
