/**
 * SOCKS5 to our own tor, with its extended errors. The runtime's `fetch` cannot be used for this:
 * `NO_PROXY` overrides its proxy, and would send a request around Tor.
 * @module
 */

import { utf8 } from "../../base/bytes.ts";
import { Failure } from "../../base/errors.ts";
import { writeAll } from "../../base/write_all.ts";

/** What went wrong with a request through Tor. More codes may be added. */
export type TorErrorCode =
  | "malformed-address"
  | "not-found"
  | "missing-key"
  | "wrong-key"
  | "timeout"
  | "unreachable"
  | "breaker-open";

/** A request through Tor failed. `code` says how, and the message gives the remedy. */
export class TorError extends Failure {
  /** Always "TorError". */
  override readonly name = "TorError";
  /** The kind of failure. */
  readonly code: TorErrorCode;

  /** Takes the kind of failure, then what `Error` takes. */
  constructor(code: TorErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export const MALFORMED_ADDRESS =
  "That is not a valid onion address. Copy it again: it has 56 characters before .onion.";

const REFUSALS = new Map<number, [TorErrorCode, string]>([
  [0x04, ["unreachable", "Tor could not find or reach that host. Check the name, or try again."]],
  [0x05, ["unreachable", "The host refused the connection. Check the port."]],
  [0x06, ["timeout", "Tor gave up waiting for the host. Try again."]],
  [0xf0, ["not-found", "The onion service was not found. It is offline, or not published yet."]],
  [0xf1, ["unreachable", "The onion service's descriptor is not valid. Try again later."]],
  [0xf2, ["unreachable", "The onion service does not answer. It may have just gone offline."]],
  [0xf4, [
    "missing-key",
    "The onion service is private. Give the client key for it, as with --key-file.",
  ]],
  [0xf5, [
    "wrong-key",
    "The onion service does not accept this client key. Ask its owner for one.",
  ]],
  [0xf6, ["malformed-address", MALFORMED_ADDRESS]],
  [0xf7, ["timeout", "The onion service did not answer in time. It may be overloaded."]],
]);

export interface Destination {
  readonly host: string;
  readonly port: number;
  /** Streams share a circuit only when their tokens are equal. */
  readonly token: string;
}

/** The name goes to tor as it is, so nothing is looked up on this machine. */
export async function socksConnect(
  socket: Deno.Conn,
  { host, port, token }: Destination,
): Promise<void> {
  const counted = (text: string): number[] => [utf8(text).length, ...utf8(text)];
  if (host.length > 255) throw new TorError("malformed-address", "That host name is too long.");
  await ask(socket, { message: [5, 1, 2], replyBytes: 2 });
  await ask(socket, { message: [1, ...counted("onionhost"), ...counted(token)], replyBytes: 2 });
  const request = [5, 1, 0, 3, ...counted(host), port >> 8, port & 255];
  const [, status, , addressType] = await ask(socket, { message: request, replyBytes: 10 });
  if (status !== 0) {
    throw new TorError(
      ...REFUSALS.get(status!) ?? ["unreachable", "Tor could not connect to that host. Try again."],
    );
  }
  // An IPv6 address is 12 bytes longer.
  if (addressType === 4) await ask(socket, { message: [], replyBytes: 12 });
}

async function ask(
  socket: Deno.Conn,
  { message, replyBytes }: { message: number[]; replyBytes: number },
): Promise<Uint8Array> {
  await writeAll(socket, Uint8Array.from(message));
  const reply = new Uint8Array(replyBytes);
  for (let filled = 0; filled < replyBytes;) {
    const count = await socket.read(reply.subarray(filled));
    if (count === null) throw new TorError("unreachable", "tor closed the connection. Try again.");
    filled += count;
  }
  return reply;
}
