/** Publishes a site with a tor of our own, which a gate takes the streams of. @module */

import { join } from "node:path";
import { Failure } from "../base/errors.ts";
import { exposure, type Problem } from "../base/part.ts";
import { onionLimits } from "../config/options.ts";
import type { Settings } from "../config/settings.ts";
import type { Side } from "../http/side.ts";
import { Gate } from "../net/gate.ts";
import type { Limits } from "../net/limits.ts";
import { PrivateListener } from "../net/listen.ts";
import type { TorStatus } from "../observe/status.ts";
import { type Client, generateClientKeys } from "../onion/client_key.ts";
import { clientSetup } from "../tor/client/client.ts";
import { SelfCheck } from "../tor/client/self_check.ts";
import { checkBackend } from "../tor/config/service_config.ts";
import { stepsForThisSystem } from "../tor/config/torified_systems.ts";
import { endpointOf } from "../tor/config/torrc.ts";
import { PATIENT_FLUSH } from "../tor/control/flush.ts";
import { TorUnavailable } from "../tor/process/program.ts";
import { OnionService } from "../tor/process/service.ts";
import {
  type Backend,
  type BackendKind,
  type BackendOptions,
  type BackendPlan,
  type CloseOptions,
  statusProblems,
} from "./backend.ts";
import { type OnionHttps, openOnionHttps } from "./onion_https.ts";
import { SiteOnion } from "./site_onion.ts";
import { defencesStatus, type PreparedTor, prepareTor, serviceSetup } from "./tor_setup.ts";

/** No name that an owner gives a client starts so. */
const SELF_CHECK_CLIENT = "+self-check";

export const OWN_TOR: BackendKind = {
  isChosenBy: () => true,
  announce: (name) => `Publishing "${name}" as a Tor onion service (--no-tor keeps it local)`,
  open: (plan, options) => OwnTor.open(plan, options),
  *problems(): Generator<Problem> {
    const steps = stepsForThisSystem();
    if (steps) yield exposure("tor-over-tor", steps);
  },
};

class OwnTor implements Backend {
  readonly can = { private: true, circuitIds: true, closeCircuit: true, seeUploads: true };
  gate: Gate | undefined;
  readonly #onion: SiteOnion;
  readonly #prepared: PreparedTor | TorUnavailable;
  readonly #options: BackendOptions;

  #settings: Settings;
  #limits: Limits | undefined;

  #service: OnionService | undefined;
  #selfCheck: SelfCheck | undefined;
  #https: OnionHttps | undefined;

  static async open(plan: BackendPlan, options: BackendOptions): Promise<OwnTor> {
    const { log } = options;
    const prepared = await prepareTor(plan).catch((error) => {
      if (!(error instanceof TorUnavailable)) throw error;
      if (!plan.settings["tor.onion_only"]) return error;
      const steps = stepsForThisSystem();
      throw steps ? new Failure(`${error.message}\n${steps}.`) : error;
    });
    const tor = new OwnTor(plan, { onion: await SiteOnion.open(plan, options), prepared, options });
    try {
      if (prepared instanceof TorUnavailable) {
        log.error(`${prepared.message} Until then, only the local side is served`);
      } else await tor.#launch(plan, prepared);
      return tor;
    } catch (error) {
      await tor.close();
      throw error;
    }
  }

  private constructor(
    plan: BackendPlan,
    { onion, prepared, options }: {
      onion: SiteOnion;
      prepared: PreparedTor | TorUnavailable;
      options: BackendOptions;
    },
  ) {
    this.#onion = onion;
    this.#prepared = prepared;
    this.#options = options;
    this.#settings = plan.settings;
    onion.onAccessChange = (access) => this.#service?.setAccess(access);
  }

  get side(): Side {
    return this.#onion.side;
  }

  status(): TorStatus {
    const prepared = this.#prepared;
    const ofSite = this.#onion.status();
    if (prepared instanceof TorUnavailable) {
      return { ...ofSite, state: "failed", reason: prepared.message };
    }
    const service = this.#service!.status;
    const unreachable = service.state === "ready" ? this.#selfCheck?.whyUnreachable : undefined;
    return {
      ...ofSite,
      ...service,
      ...unreachable && { state: "degraded", reason: unreachable },
      self_check: this.#selfCheck?.status ?? null,
      frontend: this.#settings["tor.onionbalance_frontend"] ?? null,
      version: prepared.base.program.version,
      defences: defencesStatus(prepared.defences),
      warnings: [...prepared.warnings, this.#service!.versionWarning ?? []].flat(),
    };
  }

  prepare({ settings }: BackendPlan): () => void {
    const limits = this.#limits && onionLimits(settings, this.#limits.maxPerClient);
    return () => {
      this.#settings = settings;
      this.#limits = limits;
      this.#onion.setSettings(settings);
    };
  }

  *problems(): Generator<Problem> {
    yield* statusProblems(this.status());
    yield* this.#https?.problems() ?? [];
    yield* this.#onion.problems();
  }

  closeCircuit(circuit: number): void {
    this.#service?.closeCircuit(circuit);
  }

  setGuests(guests: readonly Client[]): void {
    this.#onion.setGuests(guests);
  }

  restartTor(): boolean {
    this.#service?.restart("asked for by the owner");
    return this.#service !== undefined;
  }

  async close(
    { isPatient, graceSecs = this.#settings["tor.shutdown_grace_secs"] }: CloseOptions = {},
  ): Promise<void> {
    this.#onion[Symbol.dispose]();
    this.#https?.[Symbol.dispose]();
    const graceMs = graceSecs * 1000;
    const endsAt = performance.now() + graceMs;
    await Promise.all([this.#selfCheck?.stop(), this.gate?.close(graceMs)]);
    await this.#service?.stop(isPatient ? PATIENT_FLUSH : { limitMs: endsAt - performance.now() });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  kill(): void {
    this.#selfCheck?.kill();
    this.#service?.kill();
  }

  async #launch(plan: BackendPlan, prepared: PreparedTor): Promise<void> {
    const { data, settings } = plan;
    const { log, onStatus } = this.#options;
    const { identity } = this.#onion;
    const frontend = settings["tor.onionbalance_frontend"];
    checkBackend(identity, frontend);
    const checkKeys = settings["tor.self_check_mins"] > 0 ? await generateClientKeys() : undefined;
    this.#https = await openOnionHttps(plan, frontend ?? identity.address);
    const listener = new PrivateListener("onion", () => data.prepareSockets());
    this.#limits = onionLimits(settings, prepared.defences.maxStreamsPerCircuit);
    const gate = this.gate = new Gate(listener, {
      ...this.#options,
      listener: "onion",
      side: () => this.side,
      limits: () => this.#limits!,
      certificate: this.#https?.certificate,
      socketFolder: () => data.prepareSockets(),
      closeCircuit: (circuit) => this.closeCircuit(circuit),
      isSelfCheck: checkKeys && ((target) => this.#selfCheck!.claims(target)),
    });
    const service = this.#service = new OnionService({
      setup: serviceSetup(prepared, { ...plan, target: endpointOf(listener.addr), frontend }),
      identity,
      access: this.#onion.access,
      log,
      frontend,
      inspector: checkKeys && { name: SELF_CHECK_CLIENT, publicKey: checkKeys.publicKey },
      workingCopy: data.workingCopy,
      onNotice: (text) =>
        log[this.#settings["logging.filter_dependencies"] ? "trace" : "info"](`tor: ${text}`),
      onStatus: () => onStatus(this.status()),
      beforeLaunch: () => {
        data.prepareSockets();
        gate.forgetClients();
      },
    });
    this.#selfCheck = checkKeys && new SelfCheck({
      setup: clientSetup(prepared.base, {
        folder: join(data.runtime, "self-check"),
        socketFolder: data.sockets,
      }),
      address: identity.address,
      privateKey: checkKeys.privateKey,
      intervalMs: settings["tor.self_check_mins"] * 60_000,
      log,
      isReady: () => service.status.state === "ready",
      onChange: () => onStatus(this.status()),
    });
    prepared.warnings.forEach((warning) => log.warn(warning));
  }
}
