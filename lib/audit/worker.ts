/** Reads one file at a time for the inspector, on a thread of its own. @module */

import { parentPort, workerData } from "node:worker_threads";
import { causeOf } from "../base/errors.ts";
import { versionOf } from "../base/paths.ts";
import { Span } from "../formats/media/span.ts";
import { auditFile, judgeFile, type Named } from "./file_audit.ts";

const TASKS = { audit: auditFile, judge: judgeFile };
export type Task = keyof typeof TASKS;
export type ResultOf<Name extends Task> = ReturnType<typeof TASKS[Name]>;

export interface Job extends Named {
  readonly task: Task;
  readonly version: string;
  readonly limitMs: number;
}

export type JobOutcome = { result: ResultOf<Task> } | { error: string } | { isChanged: true };

/** In a bundle this is the whole program's URL, and `main.ts` then loads this module again. */
export const WORKER_URL: string = import.meta.url;
export const WORKER_MARK = "onionhost inspector";
export const OUT_OF_TIME = "reading it takes too long";

export function runJob(job: Job): JobOutcome {
  // The runtime cannot stop a busy thread, so the thread looks at the time whenever it reads.
  const deadline = performance.now() + job.limitMs;
  try {
    // Opening a pipe that has taken the file's place would never return.
    if (!Deno.lstatSync(job.realPath).isFile) return { isChanged: true };
    using handle = Deno.openSync(job.realPath);
    const file = Span.ofFile(handle.statSync().size, (start, length) => {
      if (performance.now() > deadline) throw new Error(OUT_OF_TIME);
      const bytes = new Uint8Array(length);
      handle.seekSync(start, Deno.SeekMode.Start);
      for (let filled = 0; filled < length;) {
        filled += handle.readSync(bytes.subarray(filled)) ?? length;
      }
      return bytes;
    });
    const result = TASKS[job.task](file, job);
    return versionOf(handle.statSync()) === job.version ? { result } : { isChanged: true };
  } catch (error) {
    return error instanceof Deno.errors.NotFound ? { isChanged: true } : { error: causeOf(error) };
  }
}

if (workerData === WORKER_MARK) {
  parentPort!.on("message", (job: Job) => parentPort!.postMessage(runJob(job)));
}
