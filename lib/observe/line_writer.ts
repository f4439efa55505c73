/** Buffers log lines, so that a slow or full disk never holds up a request. @module */

import { utf8 } from "../base/bytes.ts";
import { FAILURE, quietly } from "../base/errors.ts";
import { within } from "../base/time.ts";
import { writeAll, writeAllSync } from "../base/write_all.ts";

export interface Sink {
  write(bytes: Uint8Array): Promise<void>;
  writeSync(bytes: Uint8Array): void;
  close(): void;
}

export interface WriterOptions {
  /** How long lines may gather before a write. */
  readonly delayMs: number;
  readonly onDropped: (lines: number, cause?: unknown) => void;
}

const BATCH_CHARACTERS = 128 * 1024;
const MAX_WAITING_CHARACTERS = 4 * 1024 * 1024;
const DRAIN_MS = 2000;

export class LineWriter {
  readonly #sink: Sink;
  readonly #options: WriterOptions;
  #text = "";
  #lines = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #writing: Promise<void> | undefined;

  constructor(sink: Sink, options: WriterOptions) {
    this.#sink = sink;
    this.#options = options;
  }

  /** `line` ends in a newline. */
  write(line: string): void {
    if (this.#text.length > MAX_WAITING_CHARACTERS) return this.#options.onDropped(1);
    this.#text += line;
    this.#lines++;
    if (this.#text.length >= BATCH_CHARACTERS || this.#options.delayMs === 0) this.#flush();
    else this.#flushLater();
  }

  /** Waits, for a short while at most, until all is written. */
  async drain(): Promise<void> {
    const flushAll = async (): Promise<void> => {
      while (this.#lines > 0 || this.#writing) await this.#flush();
    };
    await within(DRAIN_MS, flushAll());
  }

  async close(): Promise<void> {
    await this.drain();
    clearTimeout(this.#timer);
    this.#sink.close();
  }

  /** It is for a process that is about to exit without waiting. */
  flushSync(): void {
    if (this.#lines > 0) quietly(FAILURE, () => this.#sink.writeSync(this.#takeAll()));
  }

  #flushLater(): void {
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      if (this.#lines > 0) this.#flush();
    }, this.#options.delayMs);
  }

  #flush(): Promise<void> {
    if (this.#writing) return this.#writing;
    const lines = this.#lines;
    return this.#writing = this.#sink.write(this.#takeAll())
      .catch((cause) => this.#options.onDropped(lines, cause))
      .then(() => {
        this.#writing = undefined;
        if (this.#text.length >= BATCH_CHARACTERS) this.#flush();
        else if (this.#lines > 0) {
          this.#flushLater();
        }
      });
  }

  #takeAll(): Uint8Array {
    clearTimeout(this.#timer);
    const bytes = utf8(this.#text);
    this.#text = "";
    this.#lines = 0;
    this.#timer = undefined;
    return bytes;
  }
}

export const STANDARD_ERROR: Sink = {
  write: (bytes) => writeAll(Deno.stderr, bytes),
  writeSync: (bytes) => writeAllSync(Deno.stderr, bytes),
  close: () => {},
};
