/** The onion side behind a tor that is not ours, which has the key and publishes the address. @module */

import { join } from "node:path";
import { causeOf, Failure, UsageError } from "../base/errors.ts";
import { hostAndPort, isWildcard } from "../base/ip.ts";
import { readTextFile } from "../base/text_file.ts";
import type { Settings } from "../config/settings.ts";
import { listenForTor } from "../net/external_listener.ts";
import { Gate } from "../net/gate.ts";
import type { Limits } from "../net/limits.ts";
import { circuitOf, MAX_PROXY_LINE, nextStream, parseProxyLine } from "../net/proxy_line.ts";
import type { Peer } from "../http/visit.ts";
import type { Wire } from "../net/wire.ts";
import { TOR_DISABLED, type TorStatus } from "../observe/status.ts";
import { generateClientKeys } from "../onion/client_key.ts";
import { absoluteTarget } from "../http/app_address.ts";
import type { Audience } from "../filters/shared_headers.ts";
import { loadAccess } from "../store/clients.ts";
import { openEtagSecret } from "../store/etag_secret.ts";
import { clientSetup } from "../tor/client/client.ts";
import { NO_VISIT_YET, SelfCheck } from "../tor/client/self_check.ts";
import { streamCapOptions } from "../tor/config/service_config.ts";
import { resolveTor } from "../tor/config/torrc.ts";
import { parseTorrc } from "../tor/config/torrc_syntax.ts";
import { UNKNOWN_ONION } from "./audiences.ts";
import { onionLimits, torOptions } from "../config/options.ts";
import type { Plan } from "../config/plan.ts";
import type { Publication, PublisherParts } from "./publisher.ts";

/** tor also takes a name that is cut short. */
const FOR_THE_PUBLISHER = /^(Hid|Bridge|UseBr|ClientTr|(Socks[45]|HTTPS?|TCP)P|%include)/i;
const CIRCUIT_IDS = "HiddenServiceExportCircuitID haproxy";

export function externalPlaceOf({ settings, data }: Plan): string | undefined {
  const place = settings["tor.external_listen"];
  return place && absoluteTarget(place, data.path);
}

/** Throws for what only a tor of our own could honour. The settings have checks of their own. */
export function checkExternalTor(plan: Plan): void {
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
  const { torrc } = torOptions(plan);
  const entry = parseTorrc(torrc ? readTextFile(torrc) : "")
    .find(({ name, value }) => FOR_THE_PUBLISHER.test(name) && value !== "0");
  if (!entry) return;
  throw new Failure(
    `${torrc}:${entry.line}: ${entry.name} needs our own tor, and --external-tor starts none. ` +
      "Move this line to the other tor's torrc.",
  );
}

/** What the other tor needs, for a listener at `place`. */
export function torrcLines(place: string, settings: Settings): string[] {
  const path = /^unix:(.*[\s"#\\].*)/.exec(place)?.[1];
  const target = path
    ? `unix:${JSON.stringify(path)}`
    : place.replace(/^(0\.0\.0\.0|\[::\]):/, "ADDRESS-OF-THIS-MACHINE:");
  return [
    "HiddenServiceDir /var/lib/tor/onionhost/",
    `HiddenServicePort 80 ${target}`,
    ...(settings["tor.external_circuit_ids"] ? [CIRCUIT_IDS] : []),
    ...streamCapOptions(settings["tor.max_streams_per_circuit"]).map((option) => option.join(" ")),
  ];
}

export class ExternalTor implements Publication {
  readonly audience: Audience;
  readonly isPrivate = false;
  readonly gate: Gate;
  readonly #plan: Plan;
  readonly #place: string;
  #settings: Settings;
  #limits: Limits;
  /** Or why there can be none. */
  #selfCheck: SelfCheck | string | undefined;
  /** The last stream was not as `tor.external_circuit_ids` says. */
  #isMismatched = false;
  #hasSeenBareStream = false;

  static async open(plan: Plan, parts: PublisherParts): Promise<ExternalTor> {
    const tagKey = openEtagSecret(plan.data);
    const listener = await listenForTor(externalPlaceOf(plan)!);
    const external = new ExternalTor(plan, { ...parts, listener, tagKey });
    if (plan.settings["tor.self_check_mins"] > 0) {
      external.#selfCheck = await external.#startSelfCheck(parts).catch(causeOf);
    }
    return external;
  }

  private constructor(
    plan: Plan,
    parts: PublisherParts & { listener: Deno.Listener; tagKey: Audience["tagKey"] },
  ) {
    const { content, observer, log, onError, listener, tagKey } = parts;
    const { addr } = listener;
    this.#plan = plan;
    this.#place = "port" in addr && "hostname" in addr
      ? hostAndPort(isWildcard(addr.hostname) ? "0.0.0.0" : addr.hostname, addr.port)
      : externalPlaceOf(plan)!;
    this.#settings = plan.settings;
    this.#limits = onionLimits(plan.settings, plan.settings["tor.max_streams_per_circuit"]);
    const onion = plan.settings["tor.external_address"] ?? UNKNOWN_ONION;
    this.audience = {
      id: "onion",
      tagKey,
      onion,
      hidesTimes: true,
      isPrivate: false,
      portableTags: false,
    };
    this.gate = new Gate(listener, {
      listener: "onion",
      service: content.serviceFor(() => this.audience),
      observer,
      log,
      onError,
      limits: () => this.#limits,
      socketFolder: () => plan.data.prepareSockets(),
      peerOf: (wire) => this.#peerOf(wire),
      isSelfCheck: (target) => this.#check?.claims(target) ?? false,
    });
  }

  status(): TorStatus {
    const [check, fault] = [this.#selfCheck, this.#check?.fault];
    return {
      ...TOR_DISABLED,
      state: fault ? "degraded" : "external",
      reason: fault ?? `another tor brings its visitors to ${this.#place}` +
          (this.#check?.status.ok ? "" : ", and whether it publishes the site is not checked"),
      address: this.#settings["tor.external_address"] ?? null,
      external_listen: this.#place,
      self_check: typeof check === "string"
        ? { ...NO_VISIT_YET, error: check }
        : check?.status ?? null,
    };
  }

  problems(): string[] {
    const mismatch = this.#settings["tor.external_circuit_ids"]
      ? `A stream came with no PROXY line, and was closed. Add "${CIRCUIT_IDS}" to the other ` +
        "tor's torrc, or drop tor.external_circuit_ids"
      : "A stream came with a PROXY line, and was refused. If the other tor sends those, set " +
        "tor.external_circuit_ids = true";
    return this.#isMismatched ? [mismatch] : [];
  }

  configure(settings: Settings): void {
    this.#settings = settings;
    this.#limits = onionLimits(settings, settings["tor.max_streams_per_circuit"]);
  }

  restartTor(): boolean {
    return false;
  }

  /** The other tor stays, and delivers what it has taken. */
  async close(): Promise<void> {
    const graceMs = this.#settings["tor.shutdown_grace_secs"] * 1000;
    await Promise.all([this.#check?.stop(), this.gate.close(graceMs)]);
  }

  kill(): void {
    this.#check?.kill();
  }

  get #check(): SelfCheck | undefined {
    return typeof this.#selfCheck === "string" ? undefined : this.#selfCheck;
  }

  /** A PROXY line is never believed unasked: without the option, a visitor would have written it. */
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

  async #startSelfCheck({ log }: PublisherParts): Promise<SelfCheck> {
    const { data, settings } = this.#plan;
    const address = settings["tor.external_address"];
    if (!address) throw new Failure("it has no address to visit. Set tor.external_address");
    const base = await resolveTor(torOptions(this.#plan));
    const folder = join(data.runtime, "self-check");
    let lastError: string | null = null;
    return new SelfCheck({
      setup: clientSetup(base, { folder, socketFolder: data.prepareSockets() }),
      address,
      privateKey: (await generateClientKeys()).privateKey,
      mayBeShutOut: true,
      intervalMs: settings["tor.self_check_mins"] * 60_000,
      isReady: () => true,
      onChange: () => {
        const { error } = this.#check!.status;
        if (error && error !== lastError) log.warn(`The self-check failed: ${error}`);
        lastError = error;
      },
    });
  }
}
