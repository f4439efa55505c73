/** Apps to stand behind the proxy. */

import { connect } from "./http.js";
import { Instance, settingsToArgs } from "./program.js";
import { freePort, Started, tempFolder, until, which } from "./system.js";

export async function listening(app, port) {
  await until(async () => {
    if (app.exit) throw new Error(`The app did not start:\n${app.output}`);
    using client = await connect(port).catch(() => undefined);
    return client !== undefined;
  }, { every: 10 });
  return Object.assign(app, { port });
}

/** The real nginx, on these files. `block` goes into its `server`. */
export async function nginxApp(files, block = "", port = freePort()) {
  const folder = tempFolder({ "www/": "" });
  for (const [name, content] of Object.entries(files)) folder.write(`www/${name}`, content);
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((kind) => `${kind}_temp_path ${folder.path};`).join(" ");
  folder.write(
    "nginx.conf",
    `daemon off; master_process off; pid ${folder.at("pid")}; events {}
    http { include /etc/nginx/mime.types; access_log off; ${temporary}
      server { listen 127.0.0.1:${port}; root ${folder.at("www")}; ${block} } }`,
  );
  const app = new Started([which("nginx"), "-e", "stderr", "-c", folder.at("nginx.conf")]);
  return Object.assign(await listening(app, port), {
    folder,
    async [Symbol.asyncDispose]() {
      await app.stop();
      folder[Symbol.dispose]();
    },
  });
}

/** Python's `websockets`, which tells the client its address and then echoes. */
export function webSocketApp() {
  const port = freePort();
  const script = `
import asyncio, websockets
async def echo(socket, *_):
    await socket.send(socket.request_headers["X-Forwarded-For"])
    async for message in socket: await socket.send(message)
async def main():
    async with websockets.serve(echo, "127.0.0.1", ${port}, max_size=None): await asyncio.Future()
asyncio.run(main())`;
  return listening(new Started(["/usr/bin/python3", "-c", script]), port);
}

/**
 * An app of the test's own. By default it answers with what it was told.
 * @param {Deno.ServeHandler<any>} handler
 */
export function denoApp(handler = describeRequest, options = { hostname: "127.0.0.1", port: 0 }) {
  const stopping = new AbortController();
  const server = Deno.serve({ ...options, signal: stopping.signal, onListen() {} }, handler);
  return {
    port: server.addr.port,
    [Symbol.asyncDispose]: () => (stopping.abort(), server.finished),
  };
}

export async function describeRequest(request, { remoteAddr }) {
  const { method, url, headers } = request;
  const told = { method, url, headers: Object.fromEntries(headers), from: remoteAddr.port };
  return new Response(JSON.stringify({ ...told, body: await request.text() }));
}

/** `onionhost --proxy-to`. Tor is off unless there is a `torrc`, or an `--external-tor`. */
export async function proxyTo(target, { settings = {}, args = [], torrc } = {}) {
  const folder = tempFolder();
  const tor = torrc ? ["--torrc", torrc] : args.includes("--external-tor") ? [] : ["--no-tor"];
  const instance = await Instance.start(
    ["--proxy-to", `${target}`, "--data-dir", folder.path],
    ["--port", "0", ...tor, ...settingsToArgs(settings), ...args],
  );
  return Object.assign(instance, {
    folder,
    async [Symbol.asyncDispose]() {
      await instance.stop();
      folder[Symbol.dispose]();
    },
  });
}
