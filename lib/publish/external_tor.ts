/**
 * The onion side behind a tor that is not ours, which has the key and publishes the address.
 * @module
 */

import { join } from "node:path";
import { causeOf, Failure, UsageError } from "../base/errors.ts";
import { hostAndPort, isPrivateAddress, isWildcard } from "../base/ip.ts";
import type { Log } from "../base/log.ts";
import { exposure, type Problem, problem } from "../base/part.ts";
import { onionLimits, torOptions } from "../config/options.ts";
import type { Settings } from "../config/settings.ts";
import { absoluteTarget } from "../http/app_address.ts";
import { onionSide, type Side, UNKNOWN_ONION } from "../http/side.ts";
import type { Peer } from "../http/visit.ts";
import { externalEndpoint, listenForTor } from "../net/external_listener.ts";
import { Gate } from "../net/gate.ts";
import type { Limits } from "../net/limits.ts";
import { circuitOf, MAX_PROXY_LINE, nextStream, parseProxyLine } from "../net/proxy_line.ts";
import type { Wire } from "../net/wire.ts";
import { TOR_DISABLED, type TorStatus } from "../observe/status.ts";
import { generateClientKeys } from "../onion/client_key.ts";
import { loadAccess } from "../store/clients.ts";
import { openEtagSecret } from "../store/etag_secret.ts";
import { clientSetup } from "../tor/client/client.ts";
import { NO_VISIT_YET, SelfCheck } from "../tor/client/self_check.ts";
import { streamCapOptions } from "../tor/config/service_config.ts";
import { resolveTor } from "../tor/config/torrc.ts";
import {
  type Backend,
  type BackendKind,
  type BackendOptions,
  type BackendPlan,
  type CloseOptions,
  statusProblems,
} from "./backend.ts";
import { type OnionHttps, onionPorts, openOnionHttps } from "./onion_https.ts";
import { checkTorrcIsUnused } from "./tor_setup.ts";

const CIRCUIT_IDS = "HiddenServiceExportCircuitID haproxy";

export const EXTERNAL_TOR: BackendKind = {
  isChosenBy: (settings) => settings["tor.external_listen"] !== undefined,
  check: checkExternalTor,
  announce: (name) => `Serving "${name}" for another tor to publish`,
  open: (plan, options) => ExternalTor.open(plan, options),
  *problems({ settings }, access): Generator<Problem> {
    if (access.private) {
      yield exposure(
        "not-private",
        "The site has clients, but the other tor does not know of them, so it is NOT private. " +
          'Authorize them in that tor, and then run "onionhost clients public"',
      );
    }
    const address = settings["tor.external_listen"]!;
    const hostname = externalEndpoint(address)?.hostname;
    if (!hostname || isPrivateAddress(hostname)) return;
    yield exposure(
      "wide-external-listener",
      `Whoever can reach ${address} gets the onion's site, which links this machine to it. ` +
        "Give --external-tor a private address that only the other tor can reach",
    );
  },
};

export function externalListenAddress({ settings, data }: BackendPlan): string | undefined {
  const listenAddress = settings["tor.external_listen"];
  return listenAddress && absoluteTarget(listenAddress, data.path);
}

/** Throws for what only a tor of our own could honour. The settings have checks of their own. */
export function checkExternalTor(plan: BackendPlan): void {
  if (plan.isEphemeral) {
    throw new UsageError(
      "--ephemeral needs our own tor, and with --external-tor the other tor has the address. Drop one.",
    );
  }
  if (loadAccess(plan.data).private) {
    throw new Failure(
      "This site is private, which needs our own tor, and --external-tor starts none. Authorize " +
        'its clients in the other tor, and then run "onionhost clients public".',
    );
  }
  checkTorrcIsUnused(plan, "--external-tor");
}

/** What the other tor needs, for a listener at `listenAddress`. */
export function torrcLines(listenAddress: string, settings: Settings): string[] {
  const path = /^unix:(.*[\s"#\\].*)/.exec(listenAddress)?.[1];
  const target = path
    ? `unix:${JSON.stringify(path)}`
    : listenAddress.replace(/^(0\.0\.0\.0|\[::\]):/, "ADDRESS-OF-THIS-MACHINE:");
  return [
    "HiddenServiceDir /var/lib/tor/onionhost/",
    ...onionPorts(settings).map((port) => `HiddenServicePort ${port} ${target}`),
    ...(settings["tor.external_circuit_ids"] ? [CIRCUIT_IDS] : []),
    ...streamCapOptions(settings["tor.max_streams_per_circuit"]).map((option) => option.join(" ")),
  ];
}

class ExternalTor implements Backend {
  readonly can: Backend["can"];
  readonly side: Side;
  readonly gate: Gate;
  readonly boundAddress: Partial<Settings>;
  readonly #listenAddress: string;
  readonly #https: OnionHttps | undefined;
  #settings: Settings;
  #limits: Limits;
  #selfCheck: SelfCheck | undefined;
  #whyNoSelfCheck: string | undefined;
  /** The last stream was not as `tor.external_circuit_ids` says. */
  #isMismatched = false;
  #hasSeenBareStream = false;

  static async open(plan: BackendPlan, options: BackendOptions): Promise<ExternalTor> {
    const tagKey = openEtagSecret(plan.data);
    using cleanup = new DisposableStack();
    const https = cleanup.use(await openOnionHttps(plan, plan.settings["tor.external_address"]!));
    const listener = await listenForTor(externalListenAddress(plan)!);
    cleanup.move();
    const external = new ExternalTor(plan, { options, listener, tagKey, https });
    if (plan.settings["tor.self_check_mins"] > 0) {
      await external.#startSelfCheck(plan, options.log).catch((error) =>
        external.#whyNoSelfCheck = causeOf(error)
      );
    }
    return external;
  }

  private constructor(
    plan: BackendPlan,
    { options, listener, tagKey, https }: {
      https: OnionHttps | undefined;
      options: BackendOptions;
      listener: Deno.Listener;
      tagKey: Side["tagKey"];
    },
  ) {
    const { settings, data } = plan;
    const { addr } = listener;
    const circuitIds = settings["tor.external_circuit_ids"];
    this.can = { private: false, circuitIds, closeCircuit: false, seeUploads: false };
    this.#listenAddress = "port" in addr && "hostname" in addr
      ? hostAndPort(isWildcard(addr.hostname) ? "0.0.0.0" : addr.hostname, addr.port)
      : externalListenAddress(plan)!;
    this.boundAddress = "port" in addr ? { "tor.external_listen": this.#listenAddress } : {};
    this.#settings = settings;
    this.#limits = onionLimits(settings, settings["tor.max_streams_per_circuit"]);
    this.side = onionSide({ tagKey, address: settings["tor.external_address"] ?? UNKNOWN_ONION });
    this.#https = https;
    this.gate = new Gate(listener, {
      ...options,
      certificate: https?.certificate,
      listener: "onion",
      side: () => this.side,
      limits: () => this.#limits,
      socketFolder: () => data.prepareSockets(),
      peerOf: (wire) => this.#peerOf(wire),
      isSelfCheck: (target) => this.#selfCheck?.claims(target) ?? false,
    });
  }

  status(): TorStatus {
    const unreachable = this.#selfCheck?.whyUnreachable;
    return {
      ...TOR_DISABLED,
      state: unreachable ? "degraded" : "external",
      reason: unreachable ?? `another tor brings its visitors to ${this.#listenAddress}` +
          (this.#selfCheck?.status.ok ? "" : ", and whether it publishes the site is not checked"),
      address: this.#settings["tor.external_address"] ?? null,
      external_listen: this.#listenAddress,
      self_check: this.#whyNoSelfCheck
        ? { ...NO_VISIT_YET, error: this.#whyNoSelfCheck }
        : this.#selfCheck?.status ?? null,
    };
  }

  *problems(): Generator<Problem> {
    yield* statusProblems(this.status());
    yield* this.#https?.problems() ?? [];
    if (!this.#isMismatched) return;
    yield problem(
      "proxy-line",
      this.can.circuitIds
        ? `A stream came with no PROXY line, and was closed. Add "${CIRCUIT_IDS}" to the other ` +
          "tor's torrc, or drop tor.external_circuit_ids"
        : "A stream came with a PROXY line, and was refused. If the other tor sends those, set " +
          "tor.external_circuit_ids = true",
    );
  }

  prepare({ settings }: BackendPlan): () => void {
    const limits = onionLimits(settings, settings["tor.max_streams_per_circuit"]);
    return () => {
      this.#settings = settings;
      this.#limits = limits;
    };
  }

  closeCircuit(): void {
    throw new Failure("Only the other tor can close its circuits.");
  }

  setGuests(): void {
    throw new Failure("Only the other tor can make the site private. Authorize the clients there.");
  }

  /** The other tor stays, and delivers what it has taken. */
  async close(
    { graceSecs = this.#settings["tor.shutdown_grace_secs"] }: CloseOptions = {},
  ): Promise<void> {
    this.#https?.[Symbol.dispose]();
    await Promise.all([this.#selfCheck?.stop(), this.gate.close(graceSecs * 1000)]);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  kill(): void {
    this.#selfCheck?.kill();
  }

  /**
   * A PROXY line is never believed unasked: without the option, a visitor would have written it.
   */
  async #peerOf(wire: Wire): Promise<Peer | undefined> {
    const expectsLine = this.#settings["tor.external_circuit_ids"];
    while (wire.buffered < 6 && "PROXY ".startsWith(wire.peekText(6))) {
      if (!await wire.fill()) return undefined;
    }
    if (expectsLine) {
      this.#isMismatched = wire.peekText(6) !== "PROXY ";
      return await circuitOf(wire);
    }
    // A tor that sends the line sends it on every stream. So after one stream without it, any
    // such line is a visitor's.
    const firstLine = wire.peekText(MAX_PROXY_LINE).split("\r\n")[0]!;
    this.#hasSeenBareStream ||= parseProxyLine(firstLine) === undefined;
    this.#isMismatched = !this.#hasSeenBareStream;
    return nextStream();
  }

  async #startSelfCheck(plan: BackendPlan, log: Log): Promise<void> {
    const { data, settings } = plan;
    const address = settings["tor.external_address"];
    if (!address) throw new Failure("it has no address to visit. Set tor.external_address");
    const base = await resolveTor(torOptions(plan));
    const folder = join(data.runtime, "self-check");
    this.#selfCheck = new SelfCheck({
      setup: clientSetup(base, { folder, socketFolder: data.prepareSockets() }),
      address,
      privateKey: (await generateClientKeys()).privateKey,
      mayBeShutOut: true,
      intervalMs: settings["tor.self_check_mins"] * 60_000,
      isReady: () => true,
      log,
    });
  }
}
