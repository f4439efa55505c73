/**
 * Checks a build of onionhost on any system: deno run -A scripts/smoke.ts COMMAND [ARGUMENTS]
 * The command is the executable, the installed command, or `deno run -A` with the bundle.
 */

import { equal, match } from "node:assert/strict";
import { gunzipSync } from "node:zlib";
import type { Status } from "../lib/observe/status.ts";
import { Instance, onionhost } from "../tests/support/program.js";
import { tempFolder } from "../tests/support/system.js";

const LIMIT_MS = 180_000;
Deno.unrefTimer(setTimeout(() => {
  console.error("The smoke test did not finish in time.");
  Deno.exit(1);
}, LIMIT_MS));

const program = Deno.args;
using folder = tempFolder();
const where = ["--data-dir", folder.at("data")];
const command = (...words: string[]) => onionhost([...words, ...where], { program });

// The search needs a worker, and the starter site must be inside the build.
const address = (await command("keys", "new", "--prefix", "a")).stdout;
match(address, /^a[a-z2-7]{55}\.onion\n$/);
equal((await command("address")).stdout, address);

await using server = await Instance.start(where, ["--no-tor", "--port", "0"], { program });
server.command = command;
const get = () => server.request("/", { headers: { "accept-encoding": "gzip" } });
const quick = await get();
match(gunzipSync(quick.bytes).toString(), /Your site is up/);
await server.statusWhen(({ cache }: Status) => cache.compressing === 0);
const best = await get();
match(best.headers.etag!, /-gzip"$/, "the compression worker made no form");
equal(gunzipSync(best.bytes).toString(), folder.read("data/site/index.html"));

equal((await command("stop")).code, 0);
equal((await server.ended).code, 0);
console.log("The smoke test passed.");
