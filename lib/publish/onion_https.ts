/** Gives a backend's gate what it needs for `tor.https`. @module */

import { join } from "node:path";
import { type Problem, problem } from "../base/part.ts";
import type { Settings } from "../config/settings.ts";
import type { Credentials } from "../net/tls_socket.ts";
import type { Pair } from "../tls/pair.ts";
import type { BackendPlan } from "./backend.ts";

export interface OnionHttps extends Disposable {
  readonly credentials: () => Credentials;
  problems(): Iterable<Problem>;
}

export function onionPorts(settings: Settings): number[] {
  return settings["tor.https"] ? [80, 443] : [80];
}

/** Returns undefined when the setting is off, and then loads no code for certificates. */
export async function openOnionHttps(
  { settings, data, isEphemeral }: BackendPlan,
  address: string,
): Promise<OnionHttps | undefined> {
  if (!settings["tor.https"]) return undefined;
  const { onionCertificateSource } = await import("../tls/onion_certificate.ts");
  const { credentialsOf } = await import("../net/tls_socket.ts");
  const folder = isEphemeral ? undefined : join(data.keys, "tls");
  const source = await onionCertificateSource(address, folder);
  const made = new WeakMap<Pair, Credentials>();
  return {
    credentials(): Credentials {
      const pair = source.current();
      if (!made.has(pair)) {
        made.set(pair, credentialsOf({ chain: pair.chain, key: pair.key.reveal() }));
      }
      return made.get(pair)!;
    },
    *problems(): Generator<Problem> {
      const why = source.problem();
      if (why) yield problem("certificate", `Cannot renew the onion's certificate: ${why}`);
    },
    [Symbol.dispose]: () => void source.close(),
  };
}
