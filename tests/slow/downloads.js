/** `fetch --output` and `tor.download`, with their faults. */

import { createHash } from "node:crypto";
import { serveOnion, torClient } from "../../lib/mod.ts";
import { deepEqual, equal, failed, includes, match, ok, rejects } from "../support/check.js";
import { Instance, onionhost, PROGRAM, SAFE_ENV } from "../support/program.js";
import { seeded } from "../support/random.js";
import { rangeServer } from "../support/range_server.js";
import { exists, Started, tempFolder, treeOf, until } from "../support/system.js";
import { Pane } from "../support/tmux.js";

const hashOf = (bytes) => createHash("sha256").update(bytes).digest("hex");

export function downloadScenarios({ torrc }) {
  /** `fresh` gives the onion a new file server, with no faults and no memory. */
  async function setUp() {
    const cleanup = new AsyncDisposableStack();
    let server;
    const folder = cleanup.use(tempFolder());
    const onion = cleanup.use(
      await serveOnion({ torrc, onError() {} }, (request, info) => server.handler(request, info)),
    );
    await onion.published;
    const url = `http://${onion.address}/a.bin`;
    return Object.assign(cleanup, {
      folder,
      url,
      fresh: (size, faults) =>
        server = Object.assign(rangeServer(seeded(size).bytes(size)), faults),
      isWhole: (name) => equal(hashOf(Deno.readFileSync(folder.at(name))), hashOf(server.bytes)),
      command: (
        name,
        ...more
      ) => ["fetch", url, "--torrc", torrc, "--output", folder.at(name), ...more],
    });
  }
  const circuitsOf = ({ asked }) => new Set(asked.map(({ circuit }) => circuit)).size;

  return {
    async "a download takes six circuits, and leaves one that fails or crawls"() {
      await using site = await setUp();
      const { folder, url, fresh, isWhole } = site;
      await using tor = await torClient({ torrc });
      let server = fresh(3_000_001, { rateOf: () => 100_000 });
      const progress = [];
      const result = await tor.download(url, folder.at("a"), {
        onProgress: (one) => progress.push(one),
      });
      deepEqual(result, { size: 3_000_001, sha256: hashOf(server.bytes) });
      isWhole("a");
      deepEqual([circuitsOf(server), server.sentBytes, treeOf(folder.path)], [6, 3_000_001, ["a"]]);
      ok(server.asked.slice(1).every(({ condition }) => condition === '"one"'));
      includes(progress.at(-1), { receivedBytes: 3_000_001, totalBytes: 3_000_001 });

      // At this rate, the second circuit would need days.
      server = fresh(3e6, {
        rateOf: (circuit) =>
          circuit === server.asked.find((row) => row.circuit !== server.asked[0].circuit)?.circuit
            ? 1000
            : 300_000,
        intercept(_row, { closeCircuit }) {
          if (server.asked.length === 4) closeCircuit();
          const busy = { status: 503, headers: { "retry-after": "1" } };
          if (server.asked.length === 5) return new Response("busy", busy);
        },
      });
      await tor.download(url, folder.at("b"), {
        circuits: 3,
        signal: AbortSignal.timeout(180_000),
      });
      isWhole("b");
      ok(circuitsOf(server) >= 5);
    },

    async "a download never joins two versions, and takes one stream where it must"() {
      await using site = await setUp();
      const { folder, url, fresh, isWhole } = site;
      await using tor = await torClient({ torrc });
      const get = async (name, options) => {
        await tor.download(url, folder.at(name), { circuits: 2, ...options });
        isWhole(name);
      };
      for (const heedsIfRange of [true, false]) {
        const server = fresh(1e6, { heedsIfRange });
        server.intercept = () => {
          if (server.asked.length !== 3) return;
          Object.assign(server, { bytes: seeded(9).bytes(1e6), headers: { etag: '"two"' } });
        };
        await get(`changed-${heedsIfRange}`);
      }
      const restless = fresh(1e6);
      restless.intercept = () => void (restless.headers = { etag: `"${restless.asked.length}"` });
      await get("restless");
      equal(restless.asked.at(-1).range, null);

      const plain = fresh(1e6, { takesRanges: false });
      await get("plain");
      equal(plain.asked.length, 1);
      const weak = fresh(1e6, { headers: { etag: 'W/"one"' } });
      await get("weak");
      deepEqual(weak.asked.map(({ range }) => range), ["bytes=0-262143", null]);
      fresh(0);
      await get("empty");

      const moved = fresh(1e6, {
        intercept: (row) => row.url === url && Response.redirect(`${url}.moved`),
      });
      await get("moved");
      equal(moved.asked.filter((row) => row.url === url).length, 1);

      const before = treeOf(folder.path);
      await rejects(get("wrong", { sha256: "0".repeat(64) }), /SHA-256 is \w{64}, and not 0/);
      await rejects(get("moved"), /never overwritten/);
      await rejects(get("x", { sha265: "" }), /did you mean sha256/);
      fresh(1, { intercept: () => new Response("no", { status: 404 }) });
      await rejects(get("missing"), /404 Not Found/);
      deepEqual(treeOf(folder.path), before);

      fresh(1e6, { intercept: () => folder.write("taken", "mine") });
      await rejects(get("taken"), /never overwritten/);
      folder.write("other.part", "mine");
      await rejects(get("other"), /not from a download of this URL/);
      deepEqual([folder.read("taken"), folder.read("other.part")], ["mine", "mine"]);
    },

    async "fetch --output shows its progress, and resumes after Ctrl-C and kill -9"() {
      await using site = await setUp();
      const { folder, fresh, isWhole, command } = site;
      const server = fresh(6e6, { rateOf: () => 30_000 });
      const missing = () =>
        exists(folder.at("a.part.json")) &&
        JSON.parse(folder.read("a.part.json")).missing.reduce(
          (sum, [from, to]) => sum + to - from,
          0,
        );
      const below = (bytes) => until(() => missing() && missing() < bytes, { seconds: 150 });
      {
        await using pane = await Pane.open([...PROGRAM, ...command("a")], { folder: tempFolder() });
        await below(5.5e6);
        await pane.waitFor(/\d+%: .* of 6.* MB, .*B\/s, .* left/);
        Deno.kill(pane.pid, "SIGINT");
        match((await pane.waitFor(/exit 1/)).replaceAll("\n", ""), /resumes it/);
      }
      {
        await using killed = new Started([...PROGRAM, ...command("a")], { env: SAFE_ENV });
        await below(missing() - 500_000);
        failed(await onionhost(command("a")), 1, /Another download/);
        await killed.stop("SIGKILL");
      }
      ok(!exists(folder.at("a")));
      const [left, asked] = [missing(), server.asked.length];
      server.rateOf = () => Infinity;
      const { code, stderr } = await onionhost(
        command("a", "--sha256", hashOf(server.bytes).toUpperCase()),
      );
      equal(code, 0, stderr);
      isWhole("a");
      const lengths = server.asked.slice(asked).map(({ range }) => range.slice(6).split("-"));
      equal(lengths.reduce((sum, [from, to]) => sum + +to + 1 - from, 0), left);

      fresh(1000);
      failed(await onionhost(command("b", "--sha256", "0".repeat(64))), 1, /was deleted/);
      failed(await onionhost(command("a")), 1, /never overwritten/);
      deepEqual(treeOf(folder.path), ["a"]);
    },

    async "a download on six circuits is one delivery for --downloads 1"() {
      const bytes = seeded(5).bytes(5e6);
      using folder = tempFolder({ "a.bin": bytes });
      await using server = await Instance.start(
        ["--serve", folder.at("a.bin"), "--data-dir", folder.at("data")],
        ["--onion-only", "--torrc", torrc, "--downloads", "1"],
      );
      const url = (await server.ready()).tor.address;
      const checked = ["--output", folder.at("got"), "--sha256", hashOf(bytes)];
      const { code, stderr } = await onionhost(["fetch", url, "--torrc", torrc, ...checked]);
      equal(code, 0, stderr);
      equal((await server.ended).code, 0);
      match(server.stderr, /sent, not confirmed/);
    },

    async "a download keeps a redirect's cookie, and saves nothing in the file's place"() {
      await using site = await setUp();
      const { folder, url, fresh, isWhole, command } = site;
      await using tor = await torClient({ torrc });
      const toLogin = { status: 302, headers: { "location": url, "set-cookie": "pass=1; Secure" } };
      fresh(1e6, { intercept: ({ cookie }) => cookie !== "pass=1" && new Response(null, toLogin) });
      await tor.download(url, folder.at("cookie"));
      isWhole("cookie");

      for (const range of ["bytes 0-3/1000000", "bytes 0-999999/1000000"]) {
        fresh(1e6, {
          intercept: () => new Response("part", { headers: { "content-range": range } }),
        });
        await rejects(tor.download(url, folder.at("part")), /as if it were the whole/);
      }
      const server = fresh(1e6);
      const login = { headers: { "content-type": "text/html", "etag": '"login"' } };
      server.intercept = () => server.asked.length > 2 && new Response("Log in", login);
      for (const _run of [1, 2]) {
        await rejects(tor.download(url, folder.at("login"), { circuits: 1 }), /login page/);
      }
      Object.assign(server, { intercept() {}, sentBytes: 0 });
      await tor.download(url, folder.at("login"));
      isWhole("login");
      ok(server.sentBytes < 6e5);

      const page = fresh(1e6, { headers: { "content-type": "text/html", "etag": '"page"' } });
      page.intercept = (row) =>
        page.asked.length > 2 &&
        (row.url === url ? Response.redirect(`${url}.login`) : new Response("Log in", login));
      await rejects(tor.download(url, folder.at("page"), { circuits: 1 }), /login page/);

      fresh(1e6);
      await using pane = await Pane.open([...PROGRAM, ...command("-").slice(0, -2)], {
        folder: tempFolder(),
      });
      await pane.waitFor(/not text.*--\s*output/s, 120);
    },
  };
}
