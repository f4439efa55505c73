/** Finds our own tor, and puts together the options with which it publishes a site. @module */

import { join } from "node:path";
import { type Configured, torOptions } from "../config/options.ts";
import type { TorStatus } from "../observe/status.ts";
import { bridgeProblems } from "../tor/config/bridge_checks.ts";
import { chooseDefences, type Defences, serviceOptions } from "../tor/config/service_config.ts";
import { resolveTor, type TorBase, type TorSetup } from "../tor/config/torrc.ts";
import { verifyConfig } from "../tor/process/process.ts";
import { knownVulnerabilities } from "../tor/process/program.ts";
import { onionPorts } from "./onion_https.ts";

export interface PreparedTor {
  readonly base: TorBase;
  readonly defences: Defences;
  /** What is amiss in tor or its options, without stopping a start. */
  readonly warnings: readonly string[];
}

/**
 * Finds tor and has it check its options. This comes first, so that a refused start makes no key.
 */
export async function prepareTor(configured: Configured): Promise<PreparedTor> {
  const { settings } = configured;
  const base = await resolveTor(torOptions(configured));
  const defences = chooseDefences(base.program, {
    proofOfWork: settings["tor.proof_of_work"],
    maxStreamsPerCircuit: settings["tor.max_streams_per_circuit"],
    frontend: settings["tor.onionbalance_frontend"],
    extra: base.extra,
  });
  const warnings = [
    ...knownVulnerabilities(base.program.version),
    ...defences.warnings,
    ...bridgeProblems(base),
  ];
  const prepared = { base, defences, warnings };
  // A backend's own file is not written yet, and tor would miss it.
  await verifyConfig(serviceSetup(prepared, { ...configured, target: "127.0.0.1:1" }));
  return prepared;
}

export function serviceSetup(
  { base, defences }: PreparedTor,
  { data, settings, target, frontend }: Configured & { target: string; frontend?: string },
): TorSetup {
  return {
    ...base,
    folder: join(data.runtime, "tor"),
    controlSocket: join(data.sockets, "tor-control"),
    options: serviceOptions(defences, {
      folder: data.workingCopy,
      target,
      ports: onionPorts(settings),
      frontend,
    }),
  };
}

export function defencesStatus(defences: Defences): NonNullable<TorStatus["defences"]> {
  return {
    proof_of_work: defences.proofOfWork,
    intro_rate_limit: defences.introRateLimit,
    max_streams_per_circuit: defences.maxStreamsPerCircuit,
  };
}
