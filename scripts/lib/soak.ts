/**
 * Mixed load, deploys, reloads and kills of tor. No reply may be wrong, and nothing may keep
 * growing.
 */

import { equal, ok } from "node:assert/strict";
import { Buffer } from "node:buffer";
import { connect } from "../../tests/support/http.js";
import { TorNetwork } from "../../tests/support/network.js";
import { visit } from "../../tests/support/onion.js";
import { manage } from "../../tests/support/program.js";
import { seeded } from "../../tests/support/random.js";
import { openFiles, residentMegabytes, sleep } from "../../tests/support/system.js";
import { median } from "./measuring.ts";

const minutes = Number(Deno.args[0] ?? 10);
if (!(minutes >= 1 && minutes <= 600)) {
  console.error("Give a number of minutes from 1 to 600.");
  Deno.exit(2);
}
const SIZES: Record<string, number> = {
  "page.html": 4000,
  "style.css": 90_000,
  "app.js": 600_000,
  "image.jpg": 200_000,
  "film.mp4": 12e6,
};
const random = seeded(1);
const counts: Record<string, number> = {};
/** The deploy that every reply begun from now on must be at least as new as. */
let settled = 0;

/** Every line names the file and its version, so a mix of two shows anywhere. */
const contentOf = (name: string, version: number): Buffer =>
  Buffer.alloc(SIZES[name]!, `${String(version).padStart(9, "0")} ${name}\n`);
const settings = (index: number): string =>
  `[server]\nrequest_timeout_secs = 2\nidle_timeout_secs = 5\n[site]\ncache_mb = ${
    8 + index % 2
  }\n[tls]\nenabled = true\nport = 0\n`;

async function checked(name: string, get: () => Promise<Buffer>): Promise<void> {
  const oldest = settled;
  const bytes = await get();
  const version = Number(bytes.subarray(0, 9).toString());
  ok(version >= oldest, `${name} was version ${version} after ${oldest} was in place`);
  ok(bytes.equals(contentOf(name, version)), `${name} was wrong`);
}

await using network = await TorNetwork.start();
const files = Object.fromEntries(
  Object.keys(SIZES).map((name) => [`site/${name}`, contentOf(name, 0)]),
);
await using server = await manage({ ...files, "settings.toml": settings(0) }, [
  "--torrc",
  network.torrc,
]);
const { tor: { address }, https } = await server.ready();
const { at, write } = server.folder;
using secure = Deno.createHttpClient({
  caCerts: [Deno.readTextFileSync(at("keys/tls/self-signed.crt"))],
});
const anyName = (): string =>
  random.pick(Object.keys(SIZES).flatMap((name) => Array(name === "film.mp4" ? 1 : 10).fill(name)));

const download = (base: string, init?: { client: Deno.HttpClient }): Job => () => {
  const name = anyName();
  const headers = { "accept-encoding": random.pick(["gzip", "br", "gzip, br", "identity"]) };
  return checked(
    name,
    async () =>
      Buffer.from(await (await fetch(`${base}/${name}`, { ...init, headers })).arrayBuffer()),
  );
};

/** False when it could not be done, and is not to be counted. */
type Job = () => Promise<false | void> | void;

/** Each job with the pause between its turns. */
const JOBS: Record<string, [pauseMs: number, Job]> = {
  http: [5, download(server.url)],
  http2: [20, download(https.url, { client: secure })],
  onion: [200, async () => {
    const name = random.pick(["page.html", "style.css", "image.jpg"]);
    // While tor is down a visit may fail, but it may never bring a wrong reply.
    using client = await visit(network.visitor, address).catch(() => undefined);
    const oldest = settled;
    const reply = await client?.request(`/${name}`).catch(() => undefined);
    if (!reply) return false;
    const version = Number(reply.text.slice(0, 9));
    ok(
      version >= oldest && reply.bytes.equals(contentOf(name, version)),
      `${name} was wrong over Tor`,
    );
  }],
  aborted: [50, async () => {
    using client = await connect(server.port);
    await client.ask(`/${random.pick(["film.mp4", "app.js"])}`);
    await client.take(random.below(100_000));
    const reply = await fetch(`${https.url}/film.mp4`, { client: secure });
    await reply.body!.cancel();
  }],
  stalled: [100, async () => {
    using held = new DisposableStack();
    for (let count = 0; count < 40; count++) {
      await held.use(await connect(server.port)).send(
        count % 4 ? "GET / HT" : "GET /film.mp4 HTTP/1.1\r\nHost: localhost\r\n\r\n",
      );
    }
    await sleep(7000);
  }],
  deploys: [3000, async () => {
    const version = settled + 1;
    for (const name of Object.keys(SIZES)) {
      write("next", contentOf(name, version));
      Deno.renameSync(at("next"), at("site", name));
    }
    await sleep(250);
    settled = version;
  }],
  reloads: [11_000, async () => {
    write("settings.toml", settings((counts.reloads ?? 0) + 1));
    equal((await server.command("reload")).code, 0);
  }],
  kills: [70_000, async () => {
    await sleep(15_000);
    const { pid } = (await server.status()).tor;
    if (pid) Deno.kill(pid, "SIGKILL");
  }],
};

async function turn(job: Job): Promise<false | void> {
  try {
    return await job();
  } catch (error) {
    console.error(server.stderr.slice(-3000));
    throw error;
  }
}

const samples: { memory: number; files: number }[] = [];
const end = performance.now() + minutes * 60_000;
JOBS.samples = [
  1000,
  () =>
    void samples.push({
      memory: residentMegabytes(server.pid),
      files: openFiles(server.pid).length,
    }),
];
await Promise.all(
  Object.entries(JOBS).map(async ([name, [pause, job]]) => {
    while (performance.now() < end) {
      if (await turn(job) !== false) counts[name] = (counts[name] ?? 0) + 1;
      await sleep(Math.max(0, Math.min(pause, end - performance.now())));
    }
  }),
);

const fifths = (key: "memory" | "files"): number[] =>
  [0, 1, 2, 3, 4].map((part) => {
    const values = samples.slice(part * samples.length / 5, (part + 1) * samples.length / 5).map((
      sample,
    ) => sample[key]);
    return Math.round(median(values));
  });
console.log(Object.entries(counts).map((entry) => entry.join(": ")).join(", "));
for (const [key, unit] of [["memory", "MB"], ["files", "descriptors"]] as const) {
  const medians = fifths(key);
  console.log(`Median in each fifth of the run: ${medians.join(", ")} ${unit}`);
  ok(medians[4]! <= 1.15 * Math.max(medians[1]!, medians[2]!), `The ${key} did not level off`);
}
await server.ready();
ok(counts.onion! > 0);
equal((await server.stop()).code, 0);
console.log("The soak passed.");
