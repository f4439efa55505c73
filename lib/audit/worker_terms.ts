/** What the inspector and its threads agree on. It loads none of the readers. @module */

/** In a bundle this is the whole program's URL, and `main.ts` then loads the thread's module. */
export const WORKER_URL: string = import.meta.url.replace(/\/worker_terms\.ts$/, "/worker.ts");
export const WORKER_MARK = "onionhost inspector";
export const OUT_OF_TIME = "reading it takes too long";
