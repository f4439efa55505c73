/** Hands over one download, and follows each reader. `share` and `--serve FILE` are its two offers. @module */

import type { Problem } from "../../base/part.ts";
import { sleep } from "../../base/time.ts";
import { type Answer, bareAnswer, type Delivery } from "../../http/answer.ts";
import { discard } from "../../http/body.ts";
import {
  andThen,
  type Eventually,
  type Filter,
  type Handler,
  mapAnswers,
} from "../../http/handler.ts";
import { headerValue } from "../../http/headers.ts";
import { type Visit, withoutRange } from "../../http/visit.ts";
import type { ModeStatus } from "../../observe/status.ts";
import type { Mode } from "../mode.ts";
import type { Portion, Reader } from "./readers.ts";

/** What is handed over, at which URLs, and to whom. */
export interface Offer {
  readonly limit: number | undefined;
  /** An answer with the role of a download is then followed. */
  readonly handle: Handler;
  /** Its URLs are secrets, which must stay out of the logs. */
  readonly isConfidential: boolean;
  /** Nobody new is let in. */
  isClosed: boolean;
  readers(): Reader[];
  /** Returns the way to follow this reply, or what the visitor gets in its place. */
  admit(visit: Visit, portion: Portion): Eventually<Delivery | Answer>;
  /** Counts the whole downloads, and those of them that the reader has confirmed. */
  tally(): Tally;
  /** Whether a reader is at it, or may be between two requests. */
  isBusy(): boolean;
  problems?(): Problem[];
  refresh?(): void;
}

export interface Tally {
  readonly sent: number;
  readonly confirmed: number;
}

const MAX_SHOWN = 50;
const NOT_AHEAD_OF_TIME = bareAnswer(503);

export class ShareMode implements Mode {
  readonly #offer: Offer;
  readonly handle: Handler;

  constructor(offer: Offer) {
    this.#offer = offer;
    this.handle = offer.handle;
  }

  readonly watch: Filter = (next) => {
    const followed = mapAnswers(next, (answer, visit) => this.#follow(answer, visit));
    // Several ranges in one reply could take the whole file past the count, so they get it whole.
    return (visit) =>
      followed(visit.head.headers.get("range")?.includes(",") ? withoutRange(visit) : visit);
  };

  isConfidential(): boolean {
    return this.#offer.isConfidential;
  }

  isAvailable(): boolean {
    return this.problems().length === 0;
  }

  status(): Partial<ModeStatus> {
    const active = this.#offer.readers().filter((reader) => reader.transfers.size > 0)
      .slice(0, MAX_SHOWN).map((reader) => reader.progress);
    return {
      downloads: { completed: this.#offer.tally().sent, limit: this.#offer.limit ?? null, active },
    };
  }

  async windDown(): Promise<void> {
    this.#offer.isClosed = true;
    while (this.#offer.isBusy()) await sleep(100);
  }

  refresh(): void {
    this.#offer.refresh?.();
  }

  prepare(): () => void {
    return () => {};
  }

  problems(): Problem[] {
    return this.#offer.problems?.() ?? [];
  }

  async [Symbol.asyncDispose](): Promise<void> {}

  #follow(answer: Answer, visit: Visit): Eventually<Answer> {
    const { role, body, headers } = answer;
    if (role !== "download" || !body || visit.head.method !== "GET" || visit.isForFilesOnly) {
      return answer;
    }
    const length = Number(headerValue(headers, "content-length"));
    const [, start = 0, size = length] =
      /(\d+)-\d+\/(\d+)/.exec(headerValue(headers, "content-range") ?? "")?.map(Number) ?? [];
    const portion = { start, end: start + length, size, tag: headerValue(headers, "etag") };
    return andThen(
      isPrefetch(visit) ? NOT_AHEAD_OF_TIME : this.#offer.admit(visit, portion),
      (outcome) => {
        if ("onEnd" in outcome) return { ...answer, isReused: false, delivery: outcome };
        discard(body);
        return outcome;
      },
    );
  }
}

/** A browser asks so for what its user may never open. */
export function isPrefetch({ head: { headers } }: Visit): boolean {
  return ["sec-purpose", "purpose", "x-purpose", "x-moz"].some((name) =>
    /prefetch|prerender|preview/i.test(headers.get(name) ?? "")
  );
}

export function verdictOf({ sent, confirmed }: Tally): string {
  return sent === 0
    ? "not delivered"
    : confirmed === sent
    ? "delivered and confirmed"
    : "sent, not confirmed";
}
