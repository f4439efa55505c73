/** The static site in this process, as the onion's visitors see it, with no tor to wait for. */

import { Buffer } from "node:buffer";
import { SILENT } from "../../lib/base/log.ts";
import { streamOf } from "../../lib/base/long_body.ts";
import { Secret } from "../../lib/base/secret.ts";
import { LOCAL_AUDIENCE } from "../../lib/publish/audiences.ts";
import { siteOptionsFor } from "../../lib/config/options.ts";
import { DEFAULTS } from "../../lib/config/settings.ts";
import { BestCompressor } from "../../lib/filters/compression/best.ts";
import { Site } from "../../lib/modes/folder/site.ts";
import { tempFolder } from "./system.js";

export const ONION = `${"a".repeat(56)}.onion`;

const ONION_AUDIENCE = {
  id: "onion",
  tagKey: new Secret("test"),
  hidesTimes: true,
  isPrivate: false,
  portableTags: false,
  onion: ONION,
};

export function openSite(files, settings = {}) {
  const folder = tempFolder(files);
  const compressor = new BestCompressor(SILENT);
  const where = { directory: folder.path, secretPaths: [] };
  const options = siteOptionsFor({ ...DEFAULTS, ...settings }, where);
  const site = new Site(options, { log: SILENT, compressor });
  const asker = (audience) => async (target, headers = {}) => {
    const request = { method: "GET", target, headers: new Headers(headers) };
    const reply = await (site.directReply(request, audience) ?? site.answer(request, audience));
    const body = reply.body?.pieces ? streamOf(reply.body) : reply.body;
    const bytes = Buffer.from(await new Response(body).arrayBuffer());
    return {
      status: reply.status,
      headers: Object.fromEntries(reply.headers),
      bytes,
      text: `${bytes}`,
    };
  };
  return {
    site,
    folder,
    asOnion: { options, audience: ONION_AUDIENCE },
    onion: asker(ONION_AUDIENCE),
    local: asker(LOCAL_AUDIENCE),
    [Symbol.dispose]() {
      site.close();
      compressor.close();
      folder[Symbol.dispose]();
    },
  };
}
