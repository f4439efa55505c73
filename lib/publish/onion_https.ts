/** Gives a backend's gate what it needs for `tor.https`. @module */

import { join } from "node:path";
import { type Problem, problem } from "../base/part.ts";
import type { Settings } from "../config/settings.ts";
import type { Pair } from "../tls/pair.ts";
import type { BackendPlan } from "./backend.ts";

export interface OnionHttps extends Disposable {
  readonly certificate: () => Pair;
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

  const folder = isEphemeral ? undefined : join(data.keys, "tls");
  const source = await onionCertificateSource(address, folder);
  return {
    certificate: source.current,
    *problems(): Generator<Problem> {
      const why = source.problem();
      if (why) yield problem("certificate", `Cannot renew the onion's certificate: ${why}`);
    },
    [Symbol.dispose]: () => void source.close(),
  };
}
