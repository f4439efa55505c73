/** What reaches an app, and what must not. */

import { ProxyRoutes } from "../../../lib/http/rules/proxy_routes.ts";
import { denoApp, describeRequest, proxyTo } from "../../support/apps.js";
import { deepEqual, equal, failed, includes, match, notEqual } from "../../support/check.js";
import { Instance, onionhost, serve, toml } from "../../support/program.js";
import { freePort, tempFolder } from "../../support/system.js";

const told = async (client, target, options) =>
  JSON.parse((await client.request(target, options)).text);

Deno.test("an app gets every method and body, on one connection, and no forged header", async () => {
  await using app = denoApp();
  await using server = await proxyTo(app.port, { settings: { "server.max_body_mb": 1 } });
  const ports = new Set();
  for (const method of ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PROPFIND"]) {
    const body = method === "GET" ? "" : "sent";
    const headers = { "content-length": body.length };
    const seen = await told(server, "/a%2Fb/?q=%41", { method, headers, body });
    includes(seen, { method, body, url: "http://localhost/a%2Fb/?q=%41" });
    ports.add(seen.from);
  }
  equal(ports.size, 1);
  const chunked = { "transfer-encoding": "chunked" };
  const body = "2\r\nab\r\n1\r\nc\r\n0\r\n\r\n";
  equal((await told(server, "/", { method: "POST", headers: chunked, body })).body, "abc");

  // deno-fmt-ignore
  const forged = [
    "Forwarded", "X-Forwarded-For", "X_Forwarded_For", "X-Forwarded-Host", "X-Forwarded-Proto",
    "X-Forwarded-Prefix", "X-Real-IP", "X.Real.IP", "Client-IP", "True-Client-IP", "Via", "Proxy",
    "CF-Connecting-IP", "X-Original-URL", "X-Rewrite-URL", "Remote-User", "X-Host", "X-Hop",
  ];
  const own = { cookie: "a=1", authorization: "Basic eA==", "x-client-id": "7" };
  const { headers } = await told(server, "/", {
    headers: {
      ...Object.fromEntries(forged.map((name) => [name, "1"])),
      connection: "x-hop",
      ...own,
    },
  });
  deepEqual(headers, {
    ...own,
    "host": "localhost",
    "x-forwarded-for": "127.0.0.1",
    "x-forwarded-host": "localhost",
    "x-forwarded-proto": "http",
  });

  const tooLong = { method: "POST", headers: { "content-length": 2e6 } };
  equal((await server.request("/", tooLong)).status, 413);
  const endless = { method: "POST", headers: chunked, body: `200000\r\n${"x".repeat(0x120000)}` };
  equal((await server.request("/", endless)).status, 413);
  const smuggled = { method: "POST", headers: { ...chunked, "content-length": 3 }, body };
  equal((await server.request("/", smuggled)).status, 400);
  includes(await server.status(), { problems: [], apps: [`http://localhost:${app.port}`] });
});

Deno.test("no spelling of a path gets round except", () => {
  const to = "http://localhost:1";
  const routes = new ProxyRoutes([
    { path: "/", to, except: ["/admin", "/a/*/secret"] },
    { path: "/admin", to: "http://127.0.0.1:1" },
  ]);
  // deno-fmt-ignore
  const barred = [
    "/admin", "/admin/", "/admin/x?y", "//admin", "/./admin", "/x/../admin", "/%61dmin", "/ADMIN",
    "/%2561dmin", "/admin;x", "/admin%2fx", "/admin%5cx", "/admin.", "/admin%20", "/admin%00",
    "/x/%2e%2e/admin", "/x/..;/admin", "/x/%252e%252e/admin", "/%2fadmin", "/admin%3f", "/admin#",
    "/%EF%BD%81dmin", "/a/b/secret/c", "/;x/admin", "/admin%09",
  ];
  deepEqual(barred.filter((target) => routes.match(target)), []);
  deepEqual(["/", "/administer", "/x/admin", "/?/admin"].filter((one) => !routes.match(one)), []);
});

Deno.test("a file wins, and each rule has its paths, its Host and its exceptions", async () => {
  using sockets = tempFolder();
  await using app = denoApp();
  await using _other = denoApp(
    (request) => new Response(`${request.headers.get("host")} by a socket`),
    { path: sockets.at("app") },
  );
  const proxy = toml(
    `[{path="/other", to="unix:${sockets.at("app")}", keep_host=false},
      {path="/api", to="${app.port}", except=["/api/private"]}]`.replace(/\n/, ""),
  );
  await using server = await serve({ "api/file.txt": "a file", "api/.env": "secret" }, {
    settings: { proxy },
  });
  equal((await server.request("/api/file.txt")).text, "a file");
  equal((await told(server, "/api/file.txt", { method: "PUT" })).method, "PUT");
  equal((await told(server, "/api/.env")).method, "GET");
  const named = { headers: { host: `127.0.0.1:${server.port}` } };
  equal((await told(server, "/api/x", named)).headers.host, named.headers.host);
  equal((await server.request("/other/x", named)).text, "localhost by a socket");
  for (const target of ["/apiary", "/api/private", "/api/./Private/y"]) {
    equal((await server.request(target)).status, 404, target);
  }
});

Deno.test("with --serve too, the app has the front page of a folder that has none", async () => {
  await using app = denoApp(describeRequest);
  await using server = await serve({ "logo.txt": "logo" }, { args: ["--proxy-to", `${app.port}`] });
  equal((await told(server, "/")).method, "GET");
  equal((await server.request("/logo.txt")).text, "logo");
  equal((await told(server, "/health")).method, "GET");
});

Deno.test("an app's address lasts, and belongs to its port however that is written", async () => {
  const port = freePort();
  const addressOf = async (target) => (await onionhost(["address", "--proxy-to", target])).stdout;
  await using server = await Instance.start(["--proxy-to", `${port}`], ["--port", "0"]);
  const { address } = (await server.status()).tor;
  equal(await addressOf(`http://127.0.0.1:${port}/`), `${address}\n`);
  notEqual(await addressOf(`${port + 1}`), `${address}\n`);
  match((await onionhost(["list"])).stdout, RegExp(`status --proxy-to \\S*${port}`));
  // Nothing of the data folder is a file of the site.
  for (const target of ["/keys/onion/hostname", "/runtime/lock"]) {
    equal((await server.request(target)).status, 502);
  }
});

Deno.test("a target that cannot be right is refused, with the forms that can", async () => {
  for (
    const target of ["ftp://localhost:1", "http://a:1/path", "70000", "app", "http://a.onion"]
  ) {
    failed(await onionhost(["--no-tor", "--proxy-to", target]), 2, /such as 3000/);
  }
  const port = `${freePort()}`;
  failed(await onionhost(["--no-tor", "--proxy-to", port, "--port", port]), 2, /own server\.port/);
});
