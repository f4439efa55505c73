/** Runs the named parts of the benchmark, or all. It exits with 1 when a floor is missed. */

import { exists, run, which } from "../../tests/support/system.js";

const PACKAGES = "nginx-light caddy wrk nghttp2-client python3.11-doc tmux curl openssl";
if (
  !["nginx", "caddy", "wrk", "h2load", "tmux"].every(which) ||
  !exists("/usr/share/doc/python3.11/html")
) {
  console.error(`The benchmark needs Linux, two cores, and: sudo apt-get install ${PACKAGES}`);
  Deno.exit(1);
}
// These read Python's manual as they load.
const [{ report }, peers, targets] = await Promise.all([
  import("./measuring.ts"),
  import("./bench_peers.ts"),
  import("./bench_targets.ts"),
]);
const { floors, ...otherPeers } = peers;
const parts: Record<string, () => Promise<void>> = { floors, ...otherPeers, ...targets };
const chosen = Deno.args.length > 0 ? Deno.args : Object.keys(parts);
if (!chosen.every((name) => Object.hasOwn(parts, name))) {
  console.error(`The parts are: ${Object.keys(parts).join(", ")}.`);
  Deno.exit(2);
}

for (const name of chosen) {
  // The servers take core 0, and the load takes core 1 from us. A Tor network needs both.
  await run(["taskset", "-acp", name === "tor" ? "0,1" : "1", `${Deno.pid}`]);
  console.log();
  report.row(name.toUpperCase(), ...name in peers ? ["onionhost", "nginx", "Caddy"] : []);
  await parts[name]!();
}
console.log(
  report.missed.length === 0 ? "\nEvery floor holds." : `\nMissed: ${report.missed.join("; ")}`,
);
Deno.exit(report.missed.length === 0 ? 0 : 1);
