/** Publishes a site through the control port of a tor that is not ours. @module */

import { causeOf, Failure } from "../base/errors.ts";
import { parseIp } from "../base/ip.ts";
import type { Problem } from "../base/part.ts";
import { onionLimits } from "../config/options.ts";
import type { Settings } from "../config/settings.ts";
import { bareAnswer } from "../http/answer.ts";
import type { Side } from "../http/side.ts";
import { Gate } from "../net/gate.ts";
import type { Limits } from "../net/limits.ts";
import { nextStream } from "../net/proxy_line.ts";
import { TargetListener } from "../net/target_listener.ts";
import type { TorStatus } from "../observe/status.ts";
import type { Access, Client } from "../onion/client_key.ts";
import { streamCapFor, whyNotPublishable } from "../tor/config/service_config.ts";
import type { OnionRequest } from "../tor/control/add_onion.ts";
import { PATIENT_FLUSH } from "../tor/control/flush.ts";
import { type Granted, GuestService } from "../tor/process/guest_service.ts";
import { sunsetOf } from "../tor/process/versions.ts";
import {
  type Backend,
  type BackendOptions,
  type BackendPlan,
  type CloseOptions,
  statusProblems,
} from "./backend.ts";
import { portAccessOf } from "./control_kind.ts";
import { type OnionHttps, openOnionHttps } from "./onion_https.ts";
import { SiteOnion } from "./site_onion.ts";

const MISDIRECTED = bareAnswer(421);

export class ControlledTor implements Backend {
  readonly gate: Gate;
  readonly #onion: SiteOnion;
  readonly #https: OnionHttps | undefined;
  readonly #listener = new TargetListener(() => this.#service.granted !== undefined);
  readonly #service: GuestService;
  readonly #controlAddress: string;
  #settings: Settings;
  #limits: Limits;
  #wasVisited = false;

  static async open(plan: BackendPlan, options: BackendOptions): Promise<ControlledTor> {
    using cleanup = new DisposableStack();
    const onion = cleanup.use(await SiteOnion.open(plan, options));
    const https = await openOnionHttps(plan, onion.identity.address);
    cleanup.move();
    const tor = new ControlledTor(plan, { onion, https, options });
    const failure = await tor.#service.firstTry;
    // A private site with no client yet waits for one, as it does with our own tor.
    if (!failure || !plan.settings["tor.onion_only"] || tor.#obstacle()) return tor;
    await tor.close({ graceSecs: 0 });
    throw new Failure(`${causeOf(failure).replace(/\.$/, "")}.`);
  }

  private constructor(
    plan: BackendPlan,
    { onion, https, options }: {
      onion: SiteOnion;
      https: OnionHttps | undefined;
      options: BackendOptions;
    },
  ) {
    const { settings, data } = plan;
    const port = portAccessOf(plan);
    this.#onion = onion;
    this.#https = https;
    this.#controlAddress = port.address;
    this.#settings = settings;
    this.#limits = onionLimits(settings, settings["tor.max_streams_per_circuit"]);
    this.#service = new GuestService({
      port,
      identity: onion.identity,
      log: options.log,
      obstacle: () => this.#obstacle(),
      request: (hosts) => onionRequest(settings, onion.access, this.#listener.bind(hosts)),
      onWithdrawn: () => this.gate.forgetClients(),
      onStatus: () => options.onStatus(this.status()),
    });
    this.gate = new Gate(this.#listener, {
      ...options,
      listener: "onion",
      handle: (visit) => {
        this.#wasVisited = true;
        return isReboundName(visit.host) ? MISDIRECTED : options.handle(visit);
      },
      side: () => this.side,
      limits: () => this.#limits,
      certificate: https?.certificate,
      socketFolder: () => data.prepareSockets(),
      peerOf: () => Promise.resolve(nextStream()),
    });
    onion.onAccessChange = () => this.#service.renew("who may visit has changed");
  }

  get can(): Backend["can"] {
    const seeUploads = this.#service.status.state !== "external";
    return { private: true, circuitIds: false, closeCircuit: false, seeUploads };
  }

  get side(): Side {
    return this.#onion.side;
  }

  status(): TorStatus {
    const { status, granted, version, versionWarning } = this.#service;
    return {
      ...this.#onion.status(),
      ...status,
      version: version ?? null,
      control: this.#controlAddress,
      lost: granted ? lostWith(granted, this.#settings, this.#listener.address!) : [],
      warnings: [version && sunsetOf(version), versionWarning].flatMap((text) => text || []),
    };
  }

  *problems(): Generator<Problem> {
    yield* statusProblems(this.status());
    yield* this.#https?.problems() ?? [];
    yield* this.#onion.problems();
  }

  prepare({ settings }: BackendPlan): () => void {
    const limits = onionLimits(settings, settings["tor.max_streams_per_circuit"]);
    return () => {
      this.#settings = settings;
      this.#limits = limits;
      this.#onion.setSettings(settings);
    };
  }

  closeCircuit(): void {
    throw new Failure("A control port does not say which circuit a stream is on.");
  }

  setGuests(guests: readonly Client[]): void {
    this.#onion.setGuests(guests);
  }

  async close(
    { isPatient, graceSecs = this.#settings["tor.shutdown_grace_secs"] }: CloseOptions = {},
  ): Promise<void> {
    this.#onion[Symbol.dispose]();
    this.#https?.[Symbol.dispose]();
    const endsAt = performance.now() + graceSecs * 1000;
    await this.gate.close(graceSecs * 1000);
    const flush = isPatient ? PATIENT_FLUSH : { limitMs: endsAt - performance.now() };
    await this.#service.stop(flush, this.#wasVisited);
    this.#listener.release();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  kill(): void {
    this.#service.kill();
  }

  #obstacle(): string | undefined {
    return whyNotPublishable(this.#onion.access, undefined);
  }
}

export function onionRequest(
  settings: Settings,
  access: Access,
  target: OnionRequest["target"],
): OnionRequest {
  const maxStreams = streamCapFor(settings["tor.max_streams_per_circuit"]);
  return { access, target, maxStreams, wantsHttps: settings["tor.https"] };
}

/** Returns what our own tor would give, and this port does not. */
export function lostWith(granted: Granted, settings: Settings, listenAddress: string): string[] {
  return [
    "limits for each circuit: each stream counts as a visitor of its own",
    "proof of work and the introduction limit",
    !granted.capsStreams && "tor's cap on a circuit's streams",
    settings["tor.https"] && !granted.hasHttps && "HTTPS on port 443",
    !granted.seesUploads && "the sight of the descriptors' uploads",
    !granted.seesOutages && "the sight of that tor's outages",
    `a private socket: any program on that tor's machine can reach the site at ${listenAddress}, with no key`,
  ].flatMap((text) => text || []);
}

/** A web page can point a name of its own at our port, and would then read the site. */
function isReboundName(host: string): boolean {
  return !/^(localhost)?$|\.onion$/.test(host) && parseIp(host) === undefined;
}
