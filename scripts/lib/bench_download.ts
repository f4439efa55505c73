/** A download on six circuits against one, from an onion that limits each circuit's rate. */

import { createHash } from "node:crypto";
import { serveOnion, torClient } from "../../lib/mod.ts";
import { TorNetwork } from "../../tests/support/network.js";
import { seeded } from "../../tests/support/random.js";
import { rangeServer } from "../../tests/support/range_server.js";
import { tempFolder } from "../../tests/support/system.js";
import { figure, report } from "./measuring.ts";

const FILE_BYTES = 16e6;
const CIRCUIT_BYTES_A_SECOND = 200_000;

export async function download(): Promise<void> {
  await using network = await TorNetwork.start();
  using folder = tempFolder();
  const { torrc } = network;
  const server = Object.assign(rangeServer(seeded(1).bytes(FILE_BYTES)), {
    rateOf: () => CIRCUIT_BYTES_A_SECOND,
  });
  await using onion = await serveOnion({ torrc }, server.handler);
  await using tor = await torClient({ torrc });
  await onion.published;
  const url = `http://${onion.address}/`;
  // tor's start and the descriptor are no part of either figure. The circuits' building is.
  await (await tor.fetch(url, { headers: { range: "bytes=0-0" } })).bytes();
  const sha256 = createHash("sha256").update(server.bytes).digest("hex");
  const rateOn = async (circuits: number): Promise<number> => {
    const startedAt = performance.now();
    await tor.download(url, folder.at(`${circuits}`), { circuits, sha256 });
    const rate = FILE_BYTES / (performance.now() - startedAt);
    report.row(`16 MB on ${circuits === 1 ? "one circuit" : "six circuits"}, kB/s`, figure(rate));
    return rate;
  };
  report.target("times one circuit", { value: await rateOn(6) / await rateOn(1), atLeast: 4.5 });
}
