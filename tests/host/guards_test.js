/** Guards whose absence no other test would show. */

import { AccessWatch } from "../../lib/publish/access_watch.ts";
import { addClient, makePublic } from "../../lib/store/clients.ts";
import { DataFolder } from "../../lib/store/data_folder.ts";
import { openIdentity } from "../../lib/store/identities.ts";
import { generateClientKeys } from "../../lib/onion/client_key.ts";
import { denoApp, proxyTo } from "../support/apps.js";
import { deepEqual, doesNotMatch, equal, match } from "../support/check.js";
import { Client, request } from "../support/http.js";
import { Instance, OFFLINE_TORRC, serve } from "../support/program.js";
import { freePort, tempFolder, until } from "../support/system.js";

const ONION = "pg6mmjiyjmcrsslvykfwnntlaru7p5svn6y2ymmju6nubxndf4pscryd.onion";

const pageApp = (page, headers) =>
  denoApp(() => new Response(page, { headers: { "content-type": "text/html", ...headers } }));

Deno.test("a private site's app has its pages kept out of the browser's cache", async () => {
  await using app = pageApp("secret", { "cache-control": "max-age=999" });
  await using server = await proxyTo(app.port, { torrc: OFFLINE_TORRC, args: ["--private"] });
  await server.statusWhen(({ tor }) => tor.pid);
  const path = server.folder.at("runtime/sockets/onion");
  using client = new Client(await Deno.connect({ transport: "unix", path }));
  await client.send("PROXY TCP6 fc00:dead:beef:4dad::0:1 ::1 1 80\r\n");
  equal((await client.request("/")).headers["cache-control"], "no-store");
  equal((await server.request("/")).headers["cache-control"], "max-age=999");
});

Deno.test("a private site goes public only when it has looked so twice", async () => {
  using folder = tempFolder();
  const data = new DataFolder(folder.path);
  using _lock = data.lock();
  await openIdentity(data);
  const ann = { name: "ann", publicKey: (await generateClientKeys()).publicKey };
  addClient(data, ann);
  using watch = new AccessWatch(data, { demandsPrivate: () => false, guests: () => [] });
  const seen = [
    () => makePublic(data),
    () => addClient(data, ann),
    () => makePublic(data),
    () => {},
  ]
    .map((change) => (change(), watch.check(), watch.current.private));
  deepEqual(seen, [true, true, true, false]);
});

Deno.test("a folder that takes the place of the one file is not served after a reload", async () => {
  using folder = tempFolder({ "report": "public" });
  await using server = await Instance.start(
    ["--serve", folder.at("report"), "--data-dir", folder.at("data")],
    ["--port=0", "--no-tor"],
  );
  Deno.removeSync(folder.at("report"));
  folder.write("report/secret.txt", "secret");
  await server.command("reload");
  await until(async () => (await server.request("/report")).status === 404);
  for (const target of ["/", "/secret.txt", "/report/secret.txt"]) {
    const { status, text } = await server.request(target);
    deepEqual([status, text.includes("secret")], [404, false], target);
  }
});

Deno.test("an app's own sheets lose integrity where they may be rewritten", async () => {
  const link = (href) => `<link rel=stylesheet href=${href} integrity="sha384-abc">`;
  await using app = pageApp(link("/a.css") + link("//cdn.example/b.css"));
  const port = freePort();
  await using server = await proxyTo(app.port, {
    args: ["--external-tor", `127.0.0.1:${port}`, "--origin=https://blog.example"],
    settings: { "tor.external_address": ONION },
  });
  match((await request(port, "/")).text, /a\.css integrity=" ">.*b\.css integrity="sha384-abc"/);
  doesNotMatch((await server.request("/")).text, /integrity=" "/);
});

Deno.test("while a site's rules cannot be read, no request goes past them to the app", async () => {
  await using app = pageApp("the app");
  await using server = await serve({ _redirects: "/admin/* /no 404!" }, {
    args: ["--proxy-to", `${app.port}`],
  });
  const statusOf = async (target) => (await server.request(target)).status;
  deepEqual([await statusOf("/admin/a"), await statusOf("/a")], [404, 200]);
  Deno.renameSync(server.folder.at("site"), server.folder.at("gone"));
  await until(async () => await statusOf("/a") === 503);
  equal(await statusOf("/admin/a"), 503);
});
