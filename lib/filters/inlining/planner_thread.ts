/** Plans pages on a thread of its own, and asks the serving thread for their files. @module */

import { parentPort, workerData } from "node:worker_threads";
import { causeOf } from "../../base/errors.ts";
import type { Asset, SiteView } from "./page.ts";
import { type PagePlan, type PageTask, planPage } from "./page_plan.ts";

export type ToPlanner =
  | { readonly id: number; readonly page: ArrayBuffer; readonly task: Omit<PageTask, "read"> }
  | { readonly id: number; readonly asset?: Omit<Asset, "bytes"> & { bytes: ArrayBuffer } };

export type FromPlanner =
  | { readonly id: number; readonly plan: PagePlan | string }
  | {
    readonly id: number;
    readonly readId: number;
    readonly url: string;
    readonly maxBytes: number;
  };

/** In a bundle this is the whole program's URL, and `main.ts` then loads this module again. */
export const PLANNER_URL: string = import.meta.url;
export const PLANNER_MARK = "onionhost planner";

const reads = new Map<number, (asset: Asset | undefined) => void>();
let lastReadId = 0;

async function onMessage(message: ToPlanner): Promise<void> {
  const { id } = message;
  if (!("task" in message)) {
    const { asset } = message;
    reads.get(id)!(asset && { ...asset, bytes: new Uint8Array(asset.bytes) });
    return void reads.delete(id);
  }
  const send = (reply: FromPlanner): void => parentPort!.postMessage(reply);
  const read: SiteView["read"] = (url, maxBytes) =>
    new Promise((resolve) => {
      reads.set(++lastReadId, resolve);
      send({ id, readId: lastReadId, url, maxBytes });
    });
  const page = new Uint8Array(message.page);
  send({ id, plan: await planPage(page, { ...message.task, read }).catch(causeOf) });
}

if (workerData === PLANNER_MARK) parentPort!.on("message", onMessage);
