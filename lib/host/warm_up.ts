/**
 * Has the best Brotli forms made before the first visitor asks, since Tor Browser most likely takes
 * those.
 * @module
 */

import { pacer } from "../base/time.ts";
import type { SitePlan } from "../config/plan.ts";
import { walkSite } from "../files/walk.ts";
import { discard } from "../http/body.ts";
import type { Handler } from "../http/handler.ts";
import { HTML, isAsset, mediaTypeOf } from "../http/media_types.ts";
import type { Side } from "../http/side.ts";
import { encodePath } from "../http/target.ts";
import { fileRequest, withRequestHeaders } from "../http/visit.ts";

/** About ten seconds of one core. */
const MAX_BYTES = 8 * 1024 * 1024;
const MAX_FILE_BYTES = 1024 * 1024;
const MAX_NAMES = 3000;
const ON_ENTERING = new Map([["accept-encoding", "br"], ["sec-fetch-dest", "document"]]);
const AFTER_A_CLICK = new Map(ON_ENTERING).set("sec-fetch-site", "same-origin");

/** Of a larger site it takes what every page needs, and then the pages nearest to the top. */
export async function warmUp(
  handle: Handler,
  { plan, side, signal }: { plan: SitePlan; side: Side; signal: AbortSignal },
): Promise<void> {
  const ask = async (target: string, headers = AFTER_A_CLICK): Promise<void> => {
    const visit = withRequestHeaders(fileRequest(target, side), headers);
    discard((await handle(visit))?.body ?? null);
  };
  const options = plan.files;
  if (!options) return;
  // The front page of a single file needs that file's hash.
  if (options.only) return await ask("/");
  if (plan.settings["tor.inline_assets"]) await ask("/", ON_ENTERING);
  const files: { target: string; size: number; rank: number }[] = [];
  let count = 0;
  for await (const { path, name, found } of walkSite(options, signal)) {
    if (++count > MAX_NAMES) break;
    const type = mediaTypeOf(name);
    if (found.kind !== "file" || !type.compresses || found.info.size > MAX_FILE_BYTES) continue;
    const rank = isAsset(type) && type.name.startsWith("text/") ? 0 : type === HTML ? 1 : 2;
    files.push({ target: encodePath(path.split("/")), size: found.info.size, rank });
  }
  const pause = pacer();
  let room = Math.min(MAX_BYTES, plan.settings["site.cache_mb"] * 2 ** 20 / 4);
  for (const { target, size } of files.sort((left, right) => left.rank - right.rank)) {
    if (signal.aborted || (room -= size) < 0) return;
    await ask(target);
    await pause();
  }
}
