/** Has files read off the serving thread, with a limit of time and memory for each. @module */

import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { Worker } from "node:worker_threads";
import { causeOf } from "../base/errors.ts";
import { Semaphore } from "../base/semaphore.ts";
import { within } from "../base/time.ts";
import { isShortOfDescriptors } from "../base/worker.ts";
import { FileChanged, OpenFile } from "../files/disk.ts";
import type { SiteFile } from "../files/resolver.ts";
import { type FileReport, isPlainText, SNIFFED_BYTES, type StripVerdict } from "./file_audit.ts";
import {
  type Job,
  type JobOutcome,
  OUT_OF_TIME,
  type ResultOf,
  runJob,
  type Task,
  WORKER_MARK,
  WORKER_URL,
} from "./worker.ts";

export interface InspectorLimits {
  readonly baseMs: number;
  readonly msPerMegabyte: number;
  readonly heapMegabytes: number;
}

const LIMITS: InspectorLimits = { baseMs: 10_000, msPerMegabyte: 200, heapMegabytes: 256 };
const MAX_LIMIT_MS = 120_000;
/** A thread has this long to start, and to notice that its time is up. */
const SLACK_MS = 10_000;

/** The file could not be read to its end, and the message says why. */
export class Unfinished extends Error {}

export class Inspector implements Disposable {
  readonly #limits: InspectorLimits;
  readonly #turns = new Semaphore(1);
  #worker: Worker | undefined;
  #settle: ((answer: JobOutcome) => void) | undefined;
  #isClosed = false;

  constructor(limits: InspectorLimits = LIMITS) {
    this.#limits = limits;
  }

  audit(file: SiteFile, path: string): Promise<FileReport> {
    return this.#run("audit", { file, path });
  }

  /** Whether a body that starts so is text with no room for metadata, and needs no reading. */
  isPlainText(start: Uint8Array, path: string): boolean {
    return isPlainText(String.fromCharCode(...start.subarray(0, SNIFFED_BYTES)), path);
  }

  /**
   * Decides what `--strip-metadata` sends. A page does not wait behind a film that is being read.
   */
  async judge(file: SiteFile, path: string): Promise<StripVerdict> {
    {
      using open = await OpenFile.open(file);
      if (this.isPlainText(await open.readStart(SNIFFED_BYTES), path)) return {};
    }
    try {
      return await this.#run("judge", { file, path });
    } catch (error) {
      if (!(error instanceof Unfinished)) throw error;
      return {
        withheld: `it could not be checked, as ${error.message}. Save it again, or take it out`,
      };
    }
  }

  [Symbol.dispose](): void {
    this.#isClosed = true;
    this.#dismiss("onionhost is stopping");
  }

  async #run<Name extends Task>(
    task: Name,
    { file, path }: { file: SiteFile; path: string },
  ): Promise<ResultOf<Name>> {
    using _turn = await this.#turns.acquire();
    if (this.#isClosed) throw new Unfinished("onionhost is stopping");
    const { baseMs, msPerMegabyte } = this.#limits;
    const limitMs = Math.min(MAX_LIMIT_MS, baseMs + msPerMegabyte * file.info.size / 1e6);
    const job: Job = { task, path, realPath: file.path, version: file.version, limitMs };
    const answer = mayStartWorker() ? await this.#ask(job) : runJob(job);
    if ("isChanged" in answer) throw new FileChanged();
    if ("result" in answer) return answer.result as ResultOf<Name>;
    // That passes, so it must not be remembered of the file.
    throw new (/too many open files/i.test(answer.error) ? Error : Unfinished)(answer.error);
  }

  async #ask(job: Job): Promise<JobOutcome> {
    if (!this.#worker && isShortOfDescriptors(dirname(job.realPath))) {
      return { error: "too many open files" };
    }
    const answering = new Promise<JobOutcome>((settle) => this.#settle = settle);
    (this.#worker ??= this.#start()).postMessage(job);
    if (!await within(job.limitMs + SLACK_MS, answering)) this.#dismiss(OUT_OF_TIME);
    return await answering;
  }

  #start(): Worker {
    const worker = new Worker(new URL(WORKER_URL), {
      workerData: WORKER_MARK,
      resourceLimits: { maxOldGenerationSizeMb: this.#limits.heapMegabytes },
    });
    const fail = (why: string): void => void (worker === this.#worker && this.#dismiss(why));
    worker.on("message", (answer: JobOutcome) => worker === this.#worker && this.#settle?.(answer));
    worker.on("error", (error) => fail(causeOf(error)));
    worker.on("exit", () => fail("reading it takes too much memory"));
    worker.unref();
    return worker;
  }

  #dismiss(why: string): void {
    const worker = this.#worker;
    this.#worker = undefined;
    worker?.terminate();
    this.#settle?.({ error: why });
  }
}

/** A thread loads our source again, which a run with narrow permissions may be unable to read. */
function mayStartWorker(): boolean {
  if (!WORKER_URL.startsWith("file:")) return true;
  const path = fileURLToPath(WORKER_URL);
  return Deno.permissions.querySync({ name: "read", path }).state === "granted";
}
