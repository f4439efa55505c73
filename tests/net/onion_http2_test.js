/** No backend offers HTTP/2 on an onion yet, so this test puts such a gate together itself. */

import { SILENT } from "../../lib/base/log.ts";
import { Secret } from "../../lib/base/secret.ts";
import { onionLimits } from "../../lib/config/options.ts";
import { DEFAULTS } from "../../lib/config/settings.ts";
import { Site } from "../../lib/host/site.ts";
import { onionSide } from "../../lib/http/side.ts";
import { Gate } from "../../lib/net/gate.ts";
import { NO_OBSERVER } from "../../lib/net/observer.ts";
import { nextStream } from "../../lib/net/proxy_line.ts";
import { credentialsOf } from "../../lib/net/tls_socket.ts";
import { denoApp } from "../support/apps.js";
import { curlTls, issue } from "../support/certificates.js";
import { doesNotMatch, match } from "../support/check.js";
import { needing, tempFolder } from "../support/system.js";

Deno.test(
  "over HTTP/2 an app has the onion's headers and the body limit",
  needing("curl", "openssl"),
  async () => {
    using folder = tempFolder({ large: "x".repeat(2e6) });
    const { crt: chain, key } = await issue(folder, "site", { host: "localhost" });
    await using app = denoApp(async (request) =>
      new Response(`${(await request.bytes().catch(() => [])).length}`, {
        headers: {
          "last-modified": "Sun, 06 Nov 1994 08:49:37 GMT",
          "alt-svc": 'h3="a.example:1"',
        },
      })
    );
    const settings = {
      ...DEFAULTS,
      "proxy": [{ to: `http://localhost:${app.port}` }],
      "server.max_body_mb": 1,
    };
    await using site = new Site({ settings }, { log: SILENT });
    const side = onionSide({ tagKey: new Secret("test") });
    const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    const gate = new Gate(listener, {
      listener: "onion",
      handle: site.handle,
      side: () => side,
      limits: () => onionLimits(settings, 64),
      peerOf: () => Promise.resolve(nextStream()),
      credentials: () => credentialsOf({ chain, key }),
      socketFolder: () => folder.path,
      observer: NO_OBSERVER,
      log: SILENT,
    });
    await using _ = { [Symbol.asyncDispose]: () => gate.close(0) };
    const curl = async (...args) =>
      (await curlTls(`https://localhost:${listener.addr.port}/`, {
        ca: folder.at("site.crt"),
        args,
      })).stdout;
    const reply = await curl("-d", "abc");
    match(reply, /date: .*:00 GMT[^]*3 200 2$/);
    doesNotMatch(reply, /last-modified|alt-svc/);
    match(await curl("-T", folder.at("large")), / 413 2$/);
    match(await curl("-T", folder.at("large"), "-H", "Content-Length:"), / 413 2$/);
  },
);
