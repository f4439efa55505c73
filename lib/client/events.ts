/** What a client tells of its work. @module */

/** What every event of one call has. */
export interface TorCall {
  /** The same for all events of one call, and for no other call of this client. */
  readonly id: number;
  /** The call's method. */
  readonly method: string;
  /** The call's URL, without any user or password. */
  readonly url: string;
  /** The time since the call was made. */
  readonly elapsedMs: number;
}

/**
 * A call gives `request`, any number of `retry`, and then `response` or `failure`. A body that
 * breaks later adds a `failure`.
 */
export type TorStep =
  | { readonly type: "request" }
  | {
    readonly type: "retry";
    readonly attempt: number;
    readonly delayMs: number;
    readonly status?: number;
    readonly error?: unknown;
  }
  | { readonly type: "response"; readonly status: number }
  | { readonly type: "failure"; readonly error: unknown };

/** One step of one call. More types may be added. */
export type TorClientEvent = TorCall & TorStep;

/** A client's counts since its start. A download makes a request for each range. */
export interface TorClientStats {
  /** Calls that were made. */
  readonly requests: number;
  /** Calls that got a reply's head, with any status. */
  readonly responses: number;
  /** Tries after the first. */
  readonly retries: number;
  /** Calls that were rejected, and bodies that broke. */
  readonly failures: number;
  /** Calls that count towards `maxInFlight` now. */
  readonly inFlight: number;
  /** Calls that wait for those. */
  readonly waiting: number;
  /** Only bodies are counted, before any decoding. */
  readonly bytesReceived: number;
}

const COUNTED_AS = {
  request: "requests",
  retry: "retries",
  response: "responses",
  failure: "failures",
} as const;

export class CallLog {
  readonly counts = { requests: 0, responses: 0, retries: 0, failures: 0, bytesReceived: 0 };
  readonly #onEvent: ((event: TorClientEvent) => void) | undefined;

  constructor(onEvent: ((event: TorClientEvent) => void) | undefined) {
    this.#onEvent = onEvent;
  }

  /** Reports a new call, and gives the function for its further steps. */
  begin(method: string, url: URL): (step: TorStep) => void {
    const id = this.counts.requests + 1;
    const startedAt = performance.now();
    const report = (step: TorStep): void => {
      this.counts[COUNTED_AS[step.type]]++;
      if (!this.#onEvent) return;
      const event = {
        ...step,
        id,
        method,
        url: url.href,
        elapsedMs: performance.now() - startedAt,
      };
      // A tracer's error must not cost the request.
      Promise.try(this.#onEvent, event).catch(console.error);
    };
    report({ type: "request" });
    return report;
  }
}
