/** What comes back from an app, with the real nginx as one. */

import zlib from "node:zlib";
import { denoApp, nginxApp, proxyTo } from "../../support/apps.js";
import { deepEqual, doesNotMatch, equal, includes, match, ok } from "../../support/check.js";
import { request } from "../../support/http.js";
import { onionhost } from "../../support/program.js";
import { freePort, needing, tempFolder } from "../../support/system.js";

const ONION = "pg6mmjiyjmcrsslvykfwnntlaru7p5svn6y2ymmju6nubxndf4pscryd.onion";

Deno.test("nothing of nginx, its port or its files' times shows", needing("nginx"), async () => {
  const [port, onionPort] = [freePort(), freePort()];
  const page = `<a href="http://localhost:${port}/a">a</a><img src="https://blog.example/b.png">`;
  await using _app = await nginxApp(
    { "page.html": page, "long.html": page.repeat(9000), "folder/a.bin": "0123456789" },
    `gzip on; add_header X-Powered-By PHP/8; add_header X-Backend 127.0.0.1:${port};
    location /in { add_header Set-Cookie "a=1; Domain=localhost; Path=/";
      add_header Set-Cookie "b=2, 3; HttpOnly"; return 302 http://127.0.0.1:${port}/home?x=1; }`,
    port,
  );
  await using _server = await proxyTo(port, {
    args: ["--external-tor", `127.0.0.1:${onionPort}`, "--origin", "https://blog.example"],
    settings: { "tor.external_address": ONION },
  });
  const ask = (target, headers) =>
    request(onionPort, target, { headers: { host: ONION, ...headers } });

  for (const target of ["/page.html", "/missing", "/folder", "/folder/", "/in", "/folder/a.bin"]) {
    const { headers, text } = await ask(target);
    doesNotMatch(
      JSON.stringify(headers) + text,
      RegExp(`nginx|PHP|${port}|localhost|127\\.0|modified`),
    );
  }
  equal((await ask("/folder")).headers.location, `http://${ONION}/folder/`);
  includes((await ask("/in")).headers, {
    "location": `http://${ONION}/home?x=1`,
    "set-cookie": "a=1; Path=/, b=2, 3; HttpOnly",
  });
  const mended = `<a href="http://${ONION}/a">a</a><img src="http://${ONION}/b.png">`;
  equal((await ask("/page.html")).text, mended);
  equal((await ask("/page.html", { range: "bytes=0-30" })).text, mended);
  const { bytes } = await ask("/long.html", { "accept-encoding": "gzip" });
  ok(zlib.gunzipSync(bytes).toString() === mended.repeat(9000));

  const own = (await request(port, "/folder/a.bin")).headers;
  const { etag } = (await ask("/folder/a.bin")).headers;
  ok(!etag.includes(own.etag.slice(1, 7)));
  equal((await ask("/folder/a.bin", { "if-none-match": etag })).status, 304);
  equal((await ask("/folder/a.bin", { "if-range": etag, "range": "bytes=8-" })).text, "89");
  // Either would tell a visitor whether a guess at the file's time is right.
  equal((await ask("/folder/a.bin", { "if-none-match": own.etag })).status, 200);
  equal((await ask("/folder/a.bin", { "if-modified-since": own["last-modified"] })).status, 200);
});

Deno.test(
  "doctor names the local-only pages, and its remedy hides them",
  needing("nginx"),
  async () => {
    await using app = await nginxApp(
      {},
      "location /nginx_status { stub_status; allow 127.0.0.1; deny all; }",
    );
    using data = tempFolder();
    const doctor = (...more) =>
      onionhost([
        "doctor",
        "--no-tor",
        "--port",
        "0",
        "--proxy-to",
        `${app.port}`,
        "--data-dir",
        data.path,
        ...more,
      ]);
    const { stdout } = await doctor();
    match(stdout, /WARN.*shows visitors \/nginx_status\./);
    const remedy = ["-o", /-o '(.*)'/.exec(stdout)[1]];
    match((await doctor(...remedy)).stdout, /PASS.*none of \d+ usual/);
    await using server = await proxyTo(app.port, { args: remedy });
    equal((await server.request("/nginx_status")).status, 404);
  },
);

Deno.test("an app that is down, slow or broken gives an error that names nothing, and a problem", async () => {
  const port = freePort();
  await using server = await proxyTo(port, { settings: { "server.idle_timeout_secs": 1 } });
  const isBare = async (target, status) => {
    const reply = await server.request(target);
    equal(reply.status, status);
    doesNotMatch(JSON.stringify(reply.headers) + reply.text, RegExp(`${port}|refused`, "i"));
  };
  await server.statusWhen(({ problems }) => /cannot be reached/.test(problems));
  await isBare("/", 502);
  let accepting;
  {
    using listener = Deno.listen({ hostname: "127.0.0.1", port });
    using held = new DisposableStack();
    accepting = (async () => {
      for await (const socket of listener) {
        const room = new Uint8Array(20);
        await held.use(socket).read(room);
        const text = new TextDecoder().decode(room);
        if (text.includes("/junk")) await socket.write(new TextEncoder().encode("SSH-2.0\r\n\r\n"));
      }
    })().catch(() => {});
    await isBare("/junk", 502);
    await isBare("/slow", 504);
    match((await server.status()).problems.join(), /no reply came in 1 s/);
  }
  await accepting;
  await using _app = denoApp(() => new Response("up"), { hostname: "127.0.0.1", port });
  equal((await server.request("/")).text, "up");
  deepEqual((await server.status()).problems, []);
});
