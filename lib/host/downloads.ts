/** Follows the downloads of a site's one file, and counts the whole ones. @module */

import { type Answer, bareAnswer } from "../http/answer.ts";
import { type Filter, mapAnswers } from "../http/handler.ts";
import { headerValue } from "../http/headers.ts";
import { type Visit, withoutRange } from "../http/visit.ts";
import type { DownloadStatus } from "../observe/status.ts";

/** A visitor can ask for any number of little ranges. */
const MAX_EDGES = 4096;
const MAX_SHOWN = 50;

/**
 * How often each byte of one version has been sent. A download is whole when every byte has been,
 * in whatever pieces and on whatever circuits, since nothing else tells who resumes what.
 */
export class Coverage {
  readonly #size: number;
  /** Each offset has the amount by which the count changes there. */
  readonly #edges = new Map<number, number>();

  constructor(size: number) {
    this.#size = size;
  }

  /** Returns true when that makes a whole copy, which is then taken off. */
  add(start: number, end: number): boolean {
    if (this.#edges.size > MAX_EDGES) this.#edges.clear();
    this.#change(start, end, 1);
    let count = 0;
    const isWhole = [...new Set([0, ...this.#edges.keys()])].sort((left, right) => left - right)
      .every((at) => (count += this.#edges.get(at) ?? 0) > 0 || at >= this.#size);
    if (isWhole) this.#change(0, this.#size, -1);
    return isWhole;
  }

  #change(start: number, end: number, by: number): void {
    for (const [at, step] of [[start, by], [end, -by]] as const) {
      const sum = (this.#edges.get(at) ?? 0) + step;
      if (sum === 0) this.#edges.delete(at);
      else this.#edges.set(at, sum);
    }
  }
}

export class Downloads {
  /** Whether a visitor was last seen still reading what tor had taken from us. */
  mayBeUnderWay = false;
  readonly #limit: number | undefined;
  readonly #onCompleted: (count: number) => void;
  readonly #active = new Set<{ listener: string; position: number; size: number }>();
  #completed = 0;
  #version: { tag: string | undefined; coverage: Coverage } | undefined;

  constructor(limit: number | undefined, onCompleted: (count: number) => void) {
    this.#limit = limit;
    this.#onCompleted = onCompleted;
  }

  get isUsedUp(): boolean {
    return this.#completed >= (this.#limit ?? Infinity);
  }

  status(): DownloadStatus {
    const active = this.#active.values().take(MAX_SHOWN).map((one) => ({ ...one })).toArray();
    return { completed: this.#completed, limit: this.#limit ?? null, active };
  }

  /** It stands before the site's filters, and so counts the bytes that they let through. */
  readonly filter: Filter = (next) => {
    const tracked = mapAnswers(next, (answer, visit) => this.#track(answer, visit));
    return (visit) => {
      if (this.isUsedUp) return bareAnswer(410);
      // Several ranges in one reply could take the whole file past the count, so they get it whole.
      return tracked(visit.head.headers.get("range")?.includes(",") ? withoutRange(visit) : visit);
    };
  };

  #track(answer: Answer, { listener, head }: Visit): Answer {
    const valueOf = (name: string): string | undefined => headerValue(answer.headers, name);
    if (answer.role !== "download" || !answer.body || head.method !== "GET") return answer;
    const length = Number(valueOf("content-length"));
    const range = /(\d+)-\d+\/(\d+)/.exec(valueOf("content-range") ?? "");
    const [start, size] = range ? [Number(range[1]), Number(range[2])] : [0, length];
    const progress = { listener, position: start, size };
    this.#active.add(progress);
    return {
      ...answer,
      isReused: false,
      delivery: {
        needsReceipt: listener === "onion",
        onProgress: (sentBytes) => progress.position = start + sentBytes,
        onEnd: (receipt) => {
          this.#active.delete(progress);
          if (listener !== "onion") return;
          this.mayBeUnderWay ||= receipt === "under way";
          // What was cut may have lost any of its bytes. Its last stands for them, until that is sent again.
          const end = Math.min(progress.position, start + length - (receipt ? 0 : 1));
          if (receipt || end > start) this.#credit({ tag: valueOf("etag"), size, start, end });
        },
      },
    };
  }

  #credit(
    { tag, size, start, end }: {
      tag: string | undefined;
      size: number;
      start: number;
      end: number;
    },
  ): void {
    if (!this.#version || this.#version.tag !== tag) {
      this.#version = { tag, coverage: new Coverage(size) };
    }
    if (this.#version.coverage.add(start, end)) this.#onCompleted(++this.#completed);
  }
}
