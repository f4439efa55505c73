/** The whole job with no internet: a private Tor network, onionhost on it, and a visitor. */

import { join, resolve } from "node:path";
import { printableLines } from "../../lib/base/text.ts";
import { TorNetwork } from "../../tests/support/network.js";
import { visit } from "../../tests/support/onion.js";
import { Instance } from "../../tests/support/program.js";
import { ROOT, tempFolder } from "../../tests/support/system.js";

const site = resolve(Deno.args[0] ?? join(ROOT, "site"));
const cleanup = new AsyncDisposableStack();
let step = "";

function say(text: string): void {
  console.error(`[${(performance.now() / 1000).toFixed(0).padStart(3)} s] ${text}`);
}

async function demonstrate(): Promise<number> {
  if (!Deno.statSync(site).isDirectory) throw new Error(`"${site}" is not a folder`);
  const begin = (text: string): void => say(step = text);
  const network = cleanup.use(new TorNetwork());
  await network.launch((text) => begin(`Private Tor network: ${text}`));

  begin(`Publishing ${site}`);
  const data = cleanup.use(tempFolder());
  const server = cleanup.use(
    await Instance.start(["--serve", site, "--data-dir", data.path], [
      "--onion-only",
      "--torrc",
      network.torrc,
    ]),
  );
  const { address } = (await server.ready()).tor;

  begin(`Fetching http://${address}/ through the visitor's tor`);
  using client = await visit(network.visitor, address);
  const { status, headers, text } = await client.request("/", { headers: { host: address } });
  const lines = Object.entries(headers).map((header) => header.join(": "));
  console.log(
    printableLines(`\nHTTP ${status}\n${lines.join("\n")}\n\n${text.replace(/[\t\r]/g, " ")}`),
  );
  return status === 200 ? 0 : 1;
}

const interrupted = new Promise<number>((resolve) => {
  for (const signal of ["SIGINT", "SIGTERM"] as const) {
    Deno.addSignalListener(signal, () => resolve(1));
  }
});
const ticker = setInterval(() => say(`  still at it: ${step}`), 5000);
const code = await Promise.race([demonstrate(), interrupted]).catch((
  error,
) => (say(`The demo failed: ${error.message}`), 1));
clearInterval(ticker);
await cleanup.disposeAsync();
say("Cleaned up");
Deno.exit(code);
