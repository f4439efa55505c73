/** Has pages built off the serving thread, on a thread that ends when it is idle. @module */

import { Worker } from "node:worker_threads";
import type { Bytes } from "../../base/bytes.ts";
import { Semaphore } from "../../base/semaphore.ts";
import { canStartWorker } from "../../base/worker.ts";
import type { SiteView } from "./page.ts";
import { type PagePlan, type PageTask, planPage } from "./page_plan.ts";
import { type FromPlanner, PLANNER_MARK, PLANNER_URL, type ToPlanner } from "./planner_thread.ts";

interface Job extends PromiseWithResolvers<PagePlan> {
  readonly read: SiteView["read"];
}

const IDLE_MS = 10_000;
/** Each page that is being built holds its files in memory. */
const MAX_JOBS = 4;

export class Planner implements Disposable {
  readonly #jobs = new Map<number, Job>();
  readonly #turns = new Semaphore(MAX_JOBS);
  #worker: Worker | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #lastId = 0;
  #isClosed = false;

  async plan(bytes: Bytes, task: PageTask): Promise<PagePlan> {
    if (task.form === "plain") return await planPage(bytes, task);
    using _turn = await this.#turns.acquire();
    if (!this.#worker && !canStartWorker(PLANNER_URL)) return await planPage(bytes, task);
    const { read, ...rest } = task;
    const id = ++this.#lastId;
    const job = { ...Promise.withResolvers<PagePlan>(), read };
    this.#jobs.set(id, job);
    clearTimeout(this.#timer);
    this.#worker ??= this.#start();
    this.#worker.ref();
    this.#send({ id, page: new Uint8Array(bytes).buffer, task: rest });
    try {
      return await job.promise;
    } finally {
      this.#jobs.delete(id);
      this.#rest();
    }
  }

  /** The pages that are under way are finished first. */
  [Symbol.dispose](): void {
    this.#isClosed = true;
    this.#rest();
  }

  #start(): Worker {
    const worker = new Worker(new URL(PLANNER_URL), { workerData: PLANNER_MARK });
    worker.on("message", (message: FromPlanner) => this.#onMessage(message));
    worker.on("error", (error) => {
      if (worker !== this.#worker) return;
      this.#end();
      for (const job of this.#jobs.values()) job.reject(error);
    });
    return worker;
  }

  async #onMessage(message: FromPlanner): Promise<void> {
    const job = this.#jobs.get(message.id);
    if ("plan" in message) {
      const { plan } = message;
      return typeof plan === "string" ? job?.reject(new Error(plan)) : job?.resolve(plan);
    }
    const worker = this.#worker;
    const asset = await job?.read(message.url, message.maxBytes).catch(job.reject);
    if (worker !== this.#worker) return;
    this.#send({
      id: message.readId,
      asset: asset ? { ...asset, bytes: new Uint8Array(asset.bytes).buffer } : undefined,
    });
  }

  /** The worker walks a typed array element by element, so bare buffers travel instead. */
  #send(message: ToPlanner): void {
    const buffer = "page" in message ? message.page : message.asset?.bytes;
    this.#worker?.postMessage(message, buffer ? [buffer] : []);
  }

  #rest(): void {
    if (this.#jobs.size > 0) return;
    if (this.#isClosed) return this.#end();
    this.#worker?.unref();
    Deno.unrefTimer(this.#timer = setTimeout(() => this.#end(), IDLE_MS));
  }

  #end(): void {
    clearTimeout(this.#timer);
    this.#worker?.terminate();
    this.#worker = undefined;
  }
}
