/**
 * The line with which tor starts each stream, under `HiddenServiceExportCircuitID haproxy`.
 * @module
 */

import type { Peer } from "../http/visit.ts";
import type { Wire } from "./wire.ts";

export const MAX_PROXY_LINE = 108;

const LINE =
  /^PROXY TCP6 (fc00:dead:beef:4dad::([\da-f]{1,4}):([\da-f]{1,4})) ::1 \d{1,5} \d{1,5}$/;

/** The circuit's id on the control port, and the address that tor made up from it. */
export function parseProxyLine(line: string): { circuit: number; address: string } | undefined {
  const [, address, high = "", low = ""] = LINE.exec(line) ?? [];
  return address ? { address, circuit: parseInt(high, 16) * 65536 + parseInt(low, 16) } : undefined;
}

/** Only tor can reach an onion listener, so only there is a PROXY line believed. */
export async function circuitOf(wire: Wire): Promise<Peer | undefined> {
  const stream = parseProxyLine(await wire.readLine(MAX_PROXY_LINE));
  return stream && { ...stream, key: String(stream.circuit) };
}

let streams = 0;

/**
 * Makes up a peer for a tor that names no circuits. The address is from tor's made-up range, and
 * none of tor's.
 */
export function nextStream(): Peer {
  const id = streams = (streams + 1) >>> 0;
  const address = `fc00:dead:beef:4dad::1:${(id >>> 16).toString(16)}:${
    (id & 0xffff).toString(16)
  }`;
  return { address, key: address };
}
