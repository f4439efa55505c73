/**
 * A gate and the tor that feeds it. The command line and the library both publish through this.
 * @module
 */

import { join } from "node:path";
import { type Log, rareWarnings } from "../base/log.ts";
import type { Settings } from "../config/settings.ts";
import { Gate } from "../net/gate.ts";
import type { Limits } from "../net/limits.ts";
import { PrivateListener } from "../net/listen.ts";
import type { Observer, Service } from "../http/visit.ts";
import type { TorStatus } from "../observe/status.ts";
import { type Access, generateClientKeys } from "../onion/client_key.ts";
import type { Identity } from "../onion/identity.ts";
import { flawsInBridges } from "../tor/config/bridge_checks.ts";
import { clientSetup } from "../tor/client/client.ts";
import { PATIENT_FLUSH } from "../tor/control/flush.ts";
import { verifyConfig } from "../tor/process/process.ts";
import { knownFlaws } from "../tor/process/program.ts";
import { SelfCheck } from "../tor/client/self_check.ts";
import { OnionService } from "../tor/process/service.ts";
import {
  checkBackend,
  chooseDefences,
  type Defences,
  serviceOptions,
} from "../tor/config/service_config.ts";
import { endpointOf, resolveTor, type TorBase, type TorSetup } from "../tor/config/torrc.ts";
import { type Configured, onionLimits, torOptions } from "../config/options.ts";

export interface OnionSideOptions extends Configured {
  readonly identity: Identity;
  readonly access: Access;
  readonly service: Service;
  readonly observer: Observer;
  readonly log: Log;
  readonly onStatus: (status: TorStatus) => void;
  readonly onError: (error: unknown) => void;
}

export interface PreparedTor {
  readonly base: TorBase;
  readonly defences: Defences;
  /** What is amiss in tor or its options, without stopping a start. */
  readonly warnings: readonly string[];
}

/** No name that an owner gives a client starts so. */
const INSPECTOR = "+self-check";

/** Finds tor and has it check its options. This comes first, so that a refused start makes no key. */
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
    ...knownFlaws(base.program.version),
    ...defences.warnings,
    ...flawsInBridges(base),
  ];
  const prepared = { base, defences, warnings };
  // A backend's own file is not written yet, and tor would miss it.
  await verifyConfig(serviceSetup(prepared, { ...configured, target: "127.0.0.1:1" }));
  return prepared;
}

function serviceSetup(
  { base, defences }: PreparedTor,
  { data, target, frontend }: Pick<Configured, "data"> & { target: string; frontend?: string },
): TorSetup {
  return {
    ...base,
    folder: join(data.runtime, "tor"),
    controlSocket: join(data.sockets, "tor-control"),
    options: serviceOptions(defences, { folder: data.workingCopy, target, frontend }),
  };
}

export function defencesStatus(defences: Defences): NonNullable<TorStatus["defences"]> {
  return {
    proof_of_work: defences.proofOfWork,
    intro_rate_limit: defences.introRateLimit,
    max_streams_per_circuit: defences.maxStreamsPerCircuit,
  };
}

export class OnionSide {
  readonly gate: Gate;
  readonly tor: OnionService;
  readonly #selfCheck: SelfCheck | undefined;
  readonly #identity: Identity;
  readonly #prepared: PreparedTor;
  #settings: Settings;
  #limits: Limits;
  #access: Access;

  /** The caller holds the data folder's lock. */
  static async open(prepared: PreparedTor, options: OnionSideOptions): Promise<OnionSide> {
    checkBackend(options.identity, options.settings["tor.onionbalance_frontend"]);
    const hasSelfCheck = options.settings["tor.self_check_mins"] > 0;
    return new OnionSide(prepared, options, hasSelfCheck ? await generateClientKeys() : undefined);
  }

  private constructor(
    prepared: PreparedTor,
    options: OnionSideOptions,
    inspector: Awaited<ReturnType<typeof generateClientKeys>> | undefined,
  ) {
    const { data, settings, identity, access, service, observer, log, onError } = options;
    const frontend = settings["tor.onionbalance_frontend"];
    const warn = rareWarnings(log);
    const listener = new PrivateListener("onion", () => data.prepareSockets());
    this.#identity = identity;
    this.#prepared = prepared;
    this.#settings = settings;
    this.#limits = onionLimits(settings, prepared.defences.maxStreamsPerCircuit);
    this.#access = access;
    this.gate = new Gate(listener, {
      listener: "onion",
      service,
      observer,
      log,
      onError,
      limits: () => this.#limits,
      socketFolder: () => data.prepareSockets(),
      closeCircuit: (id) => this.tor.closeCircuit(id),
      isSelfCheck: inspector && ((target) => this.#selfCheck!.claims(target)),
    });
    this.tor = new OnionService({
      setup: serviceSetup(prepared, { data, target: endpointOf(listener.addr), frontend }),
      identity,
      access,
      log,
      frontend,
      inspector: inspector && { name: INSPECTOR, publicKey: inspector.publicKey },
      workingCopy: data.workingCopy,
      onNotice: (text) =>
        log[this.#settings["logging.filter_dependencies"] ? "trace" : "info"](`tor: ${text}`),
      onStatus: () => options.onStatus(this.status()),
      beforeLaunch: () => {
        data.prepareSockets();
        this.gate.forgetClients();
      },
    });
    this.#selfCheck = inspector && new SelfCheck({
      setup: clientSetup(prepared.base, {
        folder: join(data.runtime, "self-check"),
        socketFolder: data.sockets,
      }),
      address: identity.address,
      privateKey: inspector.privateKey,
      intervalMs: settings["tor.self_check_mins"] * 60_000,
      isReady: () => this.tor.status.state === "ready",
      onChange: () => {
        const { error } = this.#selfCheck!.status;
        if (error) warn(error, `The self-check failed: ${error}`);
        options.onStatus(this.status());
      },
    });
  }

  status(): TorStatus {
    const { base: { program }, defences, warnings } = this.#prepared;
    const fault = this.tor.status.state === "ready" ? this.#selfCheck?.fault : undefined;
    return {
      ...this.tor.status,
      ...(fault && { state: "degraded", reason: fault }),
      self_check: this.#selfCheck?.status ?? null,
      address: this.#identity.address,
      frontend: this.#settings["tor.onionbalance_frontend"] ?? null,
      private: this.#access.private,
      clients: this.#access.clients.length,
      version: program.version,
      defences: defencesStatus(defences),
      warnings,
      external_listen: null,
    };
  }

  configure(settings: Settings): void {
    this.#settings = settings;
    this.#limits = onionLimits(settings, this.#prepared.defences.maxStreamsPerCircuit);
  }

  setAccess(access: Access): void {
    this.#access = access;
    this.tor.setAccess(access);
  }

  async close(
    { isPatient = false, graceSecs = this.#settings["tor.shutdown_grace_secs"] } = {},
  ): Promise<void> {
    const graceMs = graceSecs * 1000;
    const endsAt = performance.now() + graceMs;
    await Promise.all([this.#selfCheck?.stop(), this.gate.close(graceMs)]);
    await this.tor.stop(isPatient ? PATIENT_FLUSH : { limitMs: endsAt - performance.now() });
  }

  /** For a process that is about to exit without waiting. */
  kill(): void {
    this.#selfCheck?.kill();
    this.tor.kill();
  }
}
