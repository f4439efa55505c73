/** Publishes a site with a tor of our own, which a gate takes the streams of. @module */

import { join } from "node:path";
import { exposure, type Problem, problem } from "../base/part.ts";
import { Secret } from "../base/secret.ts";
import { onionLimits } from "../config/options.ts";
import type { Settings } from "../config/settings.ts";
import { onionSide, type Side } from "../http/side.ts";
import { Gate } from "../net/gate.ts";
import type { Limits } from "../net/limits.ts";
import { PrivateListener } from "../net/listen.ts";
import { TOR_DISABLED, type TorStatus } from "../observe/status.ts";
import { type Client, generateClientKeys } from "../onion/client_key.ts";
import { deriveSecret, generateIdentity, type Identity } from "../onion/identity.ts";
import { addClient, loadAccess } from "../store/clients.ts";
import { type OpenedIdentity, openIdentity } from "../store/identities.ts";
import { describePredecessor } from "../store/moved_sites.ts";
import { clientSetup } from "../tor/client/client.ts";
import { SelfCheck } from "../tor/client/self_check.ts";
import { checkBackend } from "../tor/config/service_config.ts";
import { torifiedSystem } from "../tor/config/torified_systems.ts";
import { endpointOf } from "../tor/config/torrc.ts";
import { PATIENT_FLUSH } from "../tor/control/flush.ts";
import { TorUnavailable } from "../tor/process/program.ts";
import { OnionService } from "../tor/process/service.ts";
import { AccessWatch } from "./access_watch.ts";
import {
  type Backend,
  type BackendKind,
  type BackendOptions,
  type BackendPlan,
  type CloseOptions,
  statusProblems,
} from "./backend.ts";
import { type OnionHttps, openOnionHttps } from "./onion_https.ts";
import { defencesStatus, type PreparedTor, prepareTor, serviceSetup } from "./tor_setup.ts";

const FIRST_CLIENT = "owner";
/** No name that an owner gives a client starts so. */
const SELF_CHECK_CLIENT = "+self-check";

const TOR_OVER_TOR = {
  Whonix: "Publish through the gateway's tor instead: start with --external-tor " +
    "10.152.152.11:8081 (this workstation's address), open that port in the workstation's " +
    "firewall, and add the lines that it prints to the gateway's torrc",
  Tails: "Its firewall also keeps a second tor from connecting directly. Use the OnionShare that " +
    "comes with Tails; or, as its administrator, start with --external-tor 127.0.0.1:8081, and " +
    "give the lines that it prints to the system's tor, and that port to its firewall",
};

let system: { name: ReturnType<typeof torifiedSystem> } | undefined;

export const OWN_TOR: BackendKind = {
  isChosenBy: () => true,
  announce: (name) => `Publishing "${name}" as a Tor onion service (--no-tor keeps it local)`,
  open: (plan, options) => OwnTor.open(plan, options),
  *problems(): Generator<Problem> {
    const { name } = system ??= { name: torifiedSystem() };
    if (!name) return;
    yield exposure(
      "tor-over-tor",
      `This is ${name}, where onionhost's own tor runs Tor over Tor, which is slow and may be ` +
        `less safe. ${TOR_OVER_TOR[name]}`,
    );
  },
};

class OwnTor implements Backend {
  readonly can = { private: true, circuitIds: true, closeCircuit: true, seeUploads: true };
  side: Side;
  gate: Gate | undefined;
  readonly #identity: Identity;
  readonly #prepared: PreparedTor | TorUnavailable;
  readonly #options: BackendOptions;
  readonly #access: AccessWatch;
  #settings: Settings;
  #limits: Limits | undefined;
  #guests: readonly Client[] | undefined;
  #service: OnionService | undefined;
  #selfCheck: SelfCheck | undefined;
  #https: OnionHttps | undefined;
  /** It is set for the run that gave a renamed folder a new address. */
  #newAddress: Problem | undefined;

  static async open(plan: BackendPlan, options: BackendOptions): Promise<OwnTor> {
    const { log } = options;
    const prepared = await prepareTor(plan).catch((error) => {
      if (!(error instanceof TorUnavailable) || plan.settings["tor.onion_only"]) throw error;
      return error;
    });
    const { identity, notes, predecessors = [] }: OpenedIdentity = plan.isEphemeral
      ? {
        identity: await generateIdentity(),
        notes: ["The address is a throwaway: the next start gets another"],
      }
      : await openIdentity(plan.data);
    notes.forEach((note) => log.info(note));
    predecessors.map(describePredecessor).forEach((warning) => log.warn(warning));
    const tor = new OwnTor(plan, { identity, prepared, options });
    if (predecessors[0]?.isCertain) {
      tor.#newAddress = problem("new-address", describePredecessor(predecessors[0]));
    }
    try {
      await tor.#makeFirstClient(plan);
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
    { identity, prepared, options }: {
      identity: Identity;
      prepared: PreparedTor | TorUnavailable;
      options: BackendOptions;
    },
  ) {
    this.#identity = identity;
    this.#prepared = prepared;
    this.#options = options;
    this.#settings = plan.settings;
    this.#guests = options.guests;
    this.#access = new AccessWatch(plan.data, {
      demandsPrivate: () => this.#settings["tor.private"] || this.#guests !== undefined,
      guests: () => this.#guests ?? [],
    });
    this.side = this.#currentSide();
    this.#access.onChange = (access) => {
      if (access.private !== this.side.isPrivate) this.side = this.#currentSide();
      this.#service?.setAccess(access);
    };
  }

  status(): TorStatus {
    const prepared = this.#prepared;
    const { private: isPrivate, clients } = this.#access.current;
    const ofSite = {
      ...TOR_DISABLED,
      address: this.#identity.address,
      private: isPrivate,
      clients: clients.length,
    };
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
      warnings: prepared.warnings,
    };
  }

  prepare({ settings }: BackendPlan): () => void {
    const limits = this.#limits && onionLimits(settings, this.#limits.maxPerClient);
    return () => {
      this.#settings = settings;
      this.#limits = limits;
      // A site that the settings make private must be so by the time that the reload says so.
      if (settings["tor.private"]) this.#access.check();
    };
  }

  *problems(): Generator<Problem> {
    yield* statusProblems(this.status());
    yield* this.#https?.problems() ?? [];
    if (this.#newAddress) yield this.#newAddress;
  }

  closeCircuit(circuit: number): void {
    this.#service?.closeCircuit(circuit);
  }

  setGuests(guests: readonly Client[]): void {
    this.#guests = guests;
    this.#access.check();
  }

  restartTor(): boolean {
    this.#service?.restart("asked for by the owner");
    return this.#service !== undefined;
  }

  async close(
    { isPatient, graceSecs = this.#settings["tor.shutdown_grace_secs"] }: CloseOptions = {},
  ): Promise<void> {
    this.#access[Symbol.dispose]();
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
    const identity = this.#identity;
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
      access: this.#access.current,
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

  /**
   * A first `--serve --private` would let nobody in. Once a site has been private, none is made.
   */
  async #makeFirstClient({ settings, data, isEphemeral }: BackendPlan): Promise<void> {
    const { onNewClient } = this.#options;
    if (!onNewClient || !settings["tor.private"] || loadAccess(data).private) return;
    const { publicKey, privateKey } = await generateClientKeys();
    if (isEphemeral) this.#guests = [{ name: FIRST_CLIENT, publicKey }];
    else addClient(data, { name: FIRST_CLIENT, publicKey });
    onNewClient({ name: FIRST_CLIENT, address: this.#identity.address, privateKey });
    this.#access.check();
  }

  /**
   * The backends of one frontend share no secret, so their tags are keyed by its address, and made
   * from content alone: there is then no file time in them to guess at.
   */
  #currentSide(): Side {
    const frontend = this.#settings["tor.onionbalance_frontend"];
    return onionSide({
      address: frontend ?? this.#identity.address,
      tagKey: frontend ? new Secret(frontend) : deriveSecret(this.#identity, "etag"),
      isPrivate: this.#access.current.private,
      hasPortableTags: frontend !== undefined,
    });
  }
}
