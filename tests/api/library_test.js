import * as library from "../../lib/mod.ts";
import { deepEqual, equal, ok, rejects } from "../support/check.js";
import { Client, request } from "../support/http.js";
import { OFFLINE_TORRC as torrc } from "../support/program.js";
import { ROOT, run, Started, tempFolder, treeOf } from "../support/system.js";

const { serveOnion, staticSite, torClient } = library;
const ADDRESS = "25njqamcweflpvkl73j4szahhihoc4xt3ktcgjnpaingr5yhkenl5sid.onion";

Deno.test("importing the library needs no permission, and starts and prints nothing", async () => {
  const names = ["TorError", "generateClientKey", "serveOnion", "staticSite", "torClient"];
  deepEqual(Object.keys(library), names);
  using folder = tempFolder({ "a.ts": `import "${ROOT}/lib/mod.ts";` });
  const { stdout, stderr } = await run([Deno.execPath(), "run", "--no-prompt", "a.ts"], {
    cwd: folder.path,
  });
  equal(stdout + stderr, "");
});

Deno.test("staticSite is the whole host behind a plain Deno.serve", async () => {
  using folder = tempFolder({ "a.html": "x".repeat(999), ".env": "" });
  using site = await staticSite({
    directory: folder.path,
    redirects: [{ from: "/b", to: "/a" }],
    headers: [{ path: "/*", set: { "X-A": "1" } }],
  });
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, site);
  const get = (target, headers) => request(server.addr.port, target, { headers });
  const { headers } = await get("/a", { "accept-encoding": "gzip" });
  deepEqual([headers["content-encoding"], headers["x-a"], (await get("/b")).headers.location], [
    "gzip",
    "1",
    "/a",
  ]);
  for (const target of ["/.env", "/x/../a.html"]) equal((await get(target)).status, 403);
  equal((await get("/a", { host: ADDRESS })).headers["last-modified"], undefined);
  equal(
    (await site(new Request("http://localhost/a", { headers: { range: "bytes=0-1" } }))).status,
    206,
  );
});

Deno.test("staticSite gives each onion that another tor brings ETags of its own", async () => {
  using folder = tempFolder({ "a.txt": "a" });
  using site = await staticSite({ directory: folder.path });
  const tagAt = async (host) =>
    (await site(new Request(`http://${host}/a.txt`, { method: "HEAD" }))).headers.get("etag");
  const hosts = [ADDRESS, `${ADDRESS.toUpperCase()}.:80`, `a${ADDRESS.slice(1)}`, "localhost"];
  const tags = await Promise.all(hosts.map(tagAt));
  deepEqual([tags[0] === tags[1], new Set(tags).size], [true, 3]);
});

Deno.test("behind serveOnion a listing has no times, even through a queue", async () => {
  using folder = tempFolder({ "site/a.txt": "a", "data/": "" });
  using site = await staticSite({ directory: folder.at("site"), listings: true });
  const queue = [];
  const timer = setInterval(() => queue.pop()?.(site(new Request("http://files/"))), 5);
  using _ = { [Symbol.dispose]: () => clearInterval(timer) };
  await using _onion = await serveOnion(
    { torrc, dataDir: folder.at("data") },
    () => new Promise((answer) => queue.push(answer)),
  );
  const path = folder.at("data/runtime/sockets/onion");
  using client = new Client(await Deno.connect({ transport: "unix", path }));
  await client.send("PROXY TCP6 fc00:dead:beef:4dad::0:1 ::1 1 80\r\n");
  const { text } = await client.request("/");
  deepEqual([text.includes("a.txt"), text.includes("Modified")], [true, false]);
  ok((await (await site(new Request("http://files/"))).text()).includes("Modified"));
});

Deno.test("a wrong option is refused by its name", async () => {
  await rejects(staticSite({ directory: ROOT, cacheMb: -1 }), {
    name: "TypeError",
    message: /option cacheMb/,
  });
  await rejects(staticSite({ directory: `${ROOT}/none` }), /no such folder/);
  await rejects(
    serveOnion({ torrc, authorizedClients: ["x"] }, () => {}),
    /authorizedClients\[0\]/,
  );
  await rejects(
    serveOnion({ torrc, limits: { maxConnections: 0 } }, () => {}),
    /limits\.maxConnections/,
  );
  await rejects(torClient({ torrc, isolation: "none" }), /option isolation/);
  await rejects(torClient({ torrc, keys: { [ADDRESS]: "x" } }), /option keys/);
});

Deno.test("a signal shuts a service down, and its folder keeps the address", async () => {
  using folder = tempFolder();
  const stop = new AbortController();
  const first = await serveOnion({ torrc, dataDir: folder.path, signal: stop.signal }, () => {});
  await rejects(serveOnion({ torrc, dataDir: folder.path }, () => {}), /in use/);
  stop.abort();
  await rejects(first.published, /shut down before/);
  await first.shutdown();
  await using second = await serveOnion({ torrc, dataDir: folder.path }, () => {});
  await using _client = await torClient({ torrc, dataDir: folder.path });
  equal(second.address, first.address);
  ok(treeOf(folder.path).includes("keys/onion/hs_ed25519_secret_key"));
});

Deno.test("a client with no network reaches nothing around Tor, and says what it waits for", async () => {
  let reached = 0;
  await using local = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response(String(++reached)),
  );
  const script = `import { torClient } from "${ROOT}/lib/mod.ts";
    await using tor = await torClient({ torrc: "${torrc}", timeoutMs: 3000 });
    for (const url of Deno.args) await tor.fetch(url).catch(({ code, message }) => console.log(code, /DisableNetwork/.test(message)));`;
  using folder = tempFolder({ "a.ts": script });
  const urls = [
    `http://127.0.0.1:${local.addr.port}/`,
    `http://x${ADDRESS.slice(1)}/`,
    "file:///etc/passwd",
  ];
  const { stdout } = await run([Deno.execPath(), "run", "-A", folder.at("a.ts"), ...urls], {
    env: { NO_PROXY: "*" },
  });
  deepEqual([stdout, reached], [
    "timeout true\nmalformed-address false\nmalformed-address false\n",
    0,
  ]);
});

Deno.test("a throwaway folder that a killed run left goes at the next, and a live one stays", async () => {
  using folder = tempFolder({
    "tmp/": "",
    "a.ts": `import { serveOnion } from "${ROOT}/lib/mod.ts";
      await serveOnion({ torrc: "${torrc}" }, () => new Response());
      console.log("up");`,
  });
  const names = () => [...Deno.readDirSync(folder.at("tmp"))].map(({ name }) => name);
  const start = async () => {
    const started = new Started([Deno.execPath(), "run", "-A", folder.at("a.ts")], {
      env: { TMPDIR: folder.at("tmp") },
    });
    await started.waitFor(/up/);
    return started;
  };
  await using killed = await start();
  const [left] = names();
  await using _live = await start();
  await killed.stop("SIGKILL");
  await using _next = await start();
  deepEqual([names().length, names().includes(left)], [2, false]);
});

Deno.test("a site that has compressed a file keeps no process alive", async () => {
  using folder = tempFolder({
    "site/a.css": "a{}".repeat(999),
    "a.ts": `import { staticSite } from "${ROOT}/lib/mod.ts";
      const site = await staticSite({ directory: "site" });
      const headers = { "accept-encoding": "br" };
      console.log((await site(new Request("http://localhost/a.css", { headers }))).status);`,
  });
  const { stdout } = await run(
    ["timeout", "60", Deno.execPath(), "run", "--allow-read=.", "a.ts"],
    { cwd: folder.path },
  );
  equal(stdout, "200\n");
});

Deno.test("a name that is close to an option's is refused with the right one", async () => {
  using folder = tempFolder();
  const directory = folder.path;
  const onion = (options) => () => serveOnion({ torrc, ...options }, () => {});
  for (
    const [call, right] of [
      ...["authorisedClients", "authorized_clients", "AuthorizedClient"]
        .map((name) => [onion({ [name]: [] }), "authorizedClients"]),
      [onion({ bridge: [] }), "bridges"],
      [onion({ proxies: undefined }), "proxy"],
      [onion({ limits: { maxConnection: 1 } }), "limits.maxConnections"],
      [onion({ maxBodyBytes: 1 }), "limits.maxBodyBytes"],
      [() => torClient({ torrc, datadir: "x" }), "dataDir"],
      [() => torClient({ torrc, retry: 1 }), "retries"],
      [() => staticSite({ directory, listing: false }), "listings"],
      [() => staticSite({ directory, SPA: true }), "spa"],
      [
        () => staticSite({ directory, redirects: [{ from: "/", to: "/a", forced: true }] }),
        "force",
      ],
    ]
  ) await rejects(call, { name: "TypeError", message: new RegExp(`did you mean "?${right}"?\\?`) });
  await rejects(onion({ authorizedClients: null }), TypeError);
  using site = await staticSite({ directory, port: 1, hostname: "a", onListen() {} });
  equal((await site(new Request("http://localhost/"))).status, 200);
});
