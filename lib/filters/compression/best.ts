/** Compression at the best levels, in a worker that ends when it is idle. @module */

import type { Bytes } from "../../base/bytes.ts";
import { causeOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import {
  isShortOfDescriptors,
  startWorker,
  type Worker,
  type WorkerPort,
} from "../../base/worker.ts";
import type { Coding } from "../../http/codings.ts";

interface Job {
  readonly coding: Coding;
  /** Any folder that this process may open. */
  readonly folder: string;
  /** Gives the bytes when their turn comes, or undefined if they are no longer wanted. */
  readonly body: () => Bytes | undefined;
  readonly done: (compressed: Bytes) => void;
}

const RETRY_MS = 2000;
/** The worker holds over 20 MB, and a new one is at work within a tenth of a second. */
const IDLE_MS = 2000;

export class BestCompressor {
  /**
   * gzip goes first: it is a hundred times faster than the others, and so holds up none of them.
   */
  readonly #queues = { gzip: new Set<Job>(), others: new Set<Job>() };
  readonly #log: Log;
  #worker: Worker | undefined;
  #current: Job | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(log: Log) {
    this.#log = log;
  }

  get backlog(): number {
    return this.#queues.gzip.size + this.#queues.others.size + (this.#current ? 1 : 0);
  }

  /** Returns a function that takes the job back, if it has not begun. */
  add(job: Job): () => void {
    const queue = job.coding === "gzip" ? this.#queues.gzip : this.#queues.others;
    queue.add(job);
    if (!this.#current) this.#next();
    return () => queue.delete(job);
  }

  close(): void {
    for (const queue of Object.values(this.#queues)) queue.clear();
    this.#stopWorker();
  }

  #next(): void {
    clearTimeout(this.#timer);
    this.#current = undefined;
    for (const queue of Object.values(this.#queues)) {
      for (const job of queue) {
        if (!this.#worker && isShortOfDescriptors(job.folder)) {
          this.#timer = setTimeout(() => this.#next(), RETRY_MS);
          return;
        }
        queue.delete(job);
        const body = job.body();
        if (!body) continue;
        this.#current = job;
        this.#worker ??= this.#startWorker();
        // The worker walks a typed array element by element, so a bare buffer travels instead.
        const { buffer } = new Uint8Array(body);
        return this.#worker.postMessage({ buffer, coding: job.coding }, [buffer]);
      }
    }
    if (this.#worker) Deno.unrefTimer(this.#timer = setTimeout(() => this.#stopWorker(), IDLE_MS));
  }

  #startWorker(): Worker {
    const worker = startWorker(compressForever);
    worker.on("message", (compressed: ArrayBuffer) => {
      if (worker !== this.#worker) return;
      this.#current?.done(new Uint8Array(compressed));
      this.#next();
    });
    worker.on("error", (error) => {
      if (worker !== this.#worker) return;
      this.#log.warn(`Could not compress a file: ${causeOf(error)}`);
      this.#stopWorker();
      this.#next();
    });
    worker.unref();
    return worker;
  }

  #stopWorker(): void {
    clearTimeout(this.#timer);
    this.#worker?.terminate();
    this.#worker = this.#current = undefined;
  }
}

/** The worker's whole program. */
function compressForever(
  port: WorkerPort<{ buffer: ArrayBuffer; coding: Coding }, ArrayBuffer>,
): void {
  const loading = import("node:zlib");
  port.on("message", async ({ buffer, coding }) => {
    const body = new Uint8Array(buffer);
    const { brotliCompressSync, constants, gzipSync, zstdCompressSync } = await loading;
    // A window no larger than the body saves memory at both ends, and loses nothing.
    const windowBits = Math.min(22, Math.max(10, Math.ceil(Math.log2(body.length + 16))));
    const compressed = coding === "gzip"
      ? gzipSync(body, { level: 9, memLevel: 9 })
      : coding === "br"
      ? brotliCompressSync(body, { params: { [constants.BROTLI_PARAM_LGWIN]: windowBits } })
      // Above 19, zstd needs a larger window than browsers give it (RFC 9659).
      : zstdCompressSync(body, {
        params: {
          [constants.ZSTD_c_compressionLevel]: 19,
          [constants.ZSTD_c_windowLog]: windowBits,
        },
      });
    // A worker at rest collects no garbage, so both buffers are given up at once.
    buffer.transfer(0);
    const result = new Uint8Array(compressed).buffer;
    port.postMessage(result, [result]);
  });
}
