/** Workers that need no file of their own. @module */

import { Worker } from "node:worker_threads";

export type { Worker };

/** A worker's end of its channel. */
export interface WorkerPort<Job, Result> {
  on(event: "message", listener: (job: Job) => void): void;
  postMessage(result: Result, transfer?: ArrayBuffer[]): void;
}

/**
 * Runs `main` in a new worker, with its port and `helpers` as arguments. A bundle does not follow a
 * worker's URL, so the code travels as text: none of these functions may use a name from outside.
 * It is Node's kind of worker, because only that kind can rest without keeping the process alive.
 */
export function startWorker<Job, Result, Helpers extends ((...args: never[]) => unknown)[]>(
  main: (port: WorkerPort<Job, Result>, ...helpers: Helpers) => unknown,
  ...helpers: Helpers
): Worker {
  const source = 'import { parentPort } from "node:worker_threads";' +
    `(${main})(${["parentPort", ...helpers].join(", ")});`;
  return new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`));
}

/** A thread loads its module again, which a run with narrow permissions may be unable to read. */
export function mayReadModule(url: string): boolean {
  return !url.startsWith("file:") ||
    Deno.permissions.querySync({ name: "read", path: new URL(url) }).state === "granted";
}

export function canStartWorker(url: string): boolean {
  return mayReadModule(url) && !isShortOfDescriptors(new URL(url));
}

/** Twice what a worker needs in order to start. */
const SPARE_DESCRIPTORS = 20;

/** A worker that starts without enough of them takes the whole process down. */
export function isShortOfDescriptors(anyPath: string | URL): boolean {
  using held = new DisposableStack();
  try {
    for (let count = 0; count < SPARE_DESCRIPTORS; count++) held.use(Deno.openSync(anyPath));
    return false;
  } catch (error) {
    return /too many open files/i.test(String(error));
  }
}
