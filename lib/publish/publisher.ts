/** Publishes the site with our own tor: picks the identity and the clients, and reports on tor. @module */

import type { Log } from "../base/log.ts";
import type { Secret } from "../base/secret.ts";
import type { Settings } from "../config/settings.ts";
import type { Gate } from "../net/gate.ts";
import type { Observer } from "../http/visit.ts";
import { TOR_DISABLED, type TorStatus } from "../observe/status.ts";
import { type Client, type ClientKey, generateClientKeys } from "../onion/client_key.ts";
import { generateIdentity, type Identity } from "../onion/identity.ts";
import type { Audience } from "../filters/shared_headers.ts";
import { addClient, loadAccess } from "../store/clients.ts";
import { type OpenedIdentity, openIdentity } from "../store/identities.ts";
import { describePredecessor } from "../store/moved_sites.ts";
import { TorUnavailable } from "../tor/process/program.ts";
import { AccessWatch } from "./access_watch.ts";
import { onionAudience } from "./audiences.ts";
import type { Content } from "../host/content.ts";
import { OnionSide, type PreparedTor, prepareTor } from "./onion_side.ts";
import { isOneShot, type Plan } from "../config/plan.ts";

export interface NewClient {
  readonly name: string;
  readonly address: string;
  readonly privateKey: Secret<ClientKey>;
}

export interface PublisherParts {
  readonly content: Content;
  readonly observer: Observer;
  readonly log: Log;
  readonly onError: (error: unknown) => void;
  /** Called once, when visitors can first reach `address`. */
  readonly onPublished: (address: string) => void;
  /** The key is shown here or never. */
  readonly onNewClient: (client: NewClient) => void;
}

/** The onion side of an instance, whoever runs its tor. */
export interface Publication {
  readonly audience: Audience;
  readonly isPrivate: boolean;
  readonly gate: Gate | undefined;
  status(): TorStatus;
  problems(): string[];
  configure(settings: Settings): void;
  /** False when there is no tor of ours to restart. */
  restartTor(): boolean;
  /** `isPatient` waits for as long as tor is still sending to a visitor. */
  close(options: { isPatient: boolean }): Promise<void>;
  /** For a process that is about to exit without waiting. */
  kill(): void;
}

const FIRST_CLIENT = "owner";

export class Publisher implements Publication {
  /** Undefined when there is no tor to run. */
  #side: OnionSide | undefined;
  /** Set for the run that gave a renamed folder a new address. */
  #addressProblem: string | undefined;
  readonly #identity: Identity;
  readonly #parts: PublisherParts;
  readonly #access: AccessWatch;
  readonly #guests: Client[] = [];
  #settings: Settings;
  #audience: Audience;
  #unavailable: string | null = null;
  #reported: Pick<TorStatus, "state" | "progress"> = TOR_DISABLED;
  #wasPublished = false;

  static async open(plan: Plan, parts: PublisherParts): Promise<Publisher> {
    const tor = await prepareTor(plan).catch((error) => {
      if (!(error instanceof TorUnavailable) || plan.settings["tor.onion_only"]) throw error;
      return error;
    });
    const { identity, notes, predecessors = [] }: OpenedIdentity = plan.isEphemeral
      ? {
        identity: await generateIdentity(),
        notes: ["The address is a throwaway: the next start gets another"],
      }
      : await openIdentity(plan.data);
    notes.forEach((note) => parts.log.info(note));
    predecessors.map(describePredecessor).forEach((warning) => parts.log.warn(warning));
    const publisher = new Publisher(identity, plan, parts);
    if (predecessors[0]?.isCertain) {
      publisher.#addressProblem = describePredecessor(predecessors[0]);
    }
    try {
      await publisher.#launch(plan, tor);
      return publisher;
    } catch (error) {
      await publisher.close({ isPatient: false });
      throw error;
    }
  }

  private constructor(identity: Identity, plan: Plan, parts: PublisherParts) {
    this.#identity = identity;
    this.#parts = parts;
    this.#settings = plan.settings;
    this.#access = new AccessWatch(plan.data, {
      demandsPrivate: () => this.#settings["tor.private"],
      guests: () => this.#guests,
    });
    this.#audience = this.#currentAudience();
    this.#access.onChange = (access) => {
      this.#audience = this.#currentAudience();
      this.#side?.setAccess(access);
    };
  }

  get audience(): Audience {
    return this.#audience;
  }

  get isPrivate(): boolean {
    return this.#access.current.private;
  }

  get gate(): Gate | undefined {
    return this.#side?.gate;
  }

  problems(): string[] {
    return this.#addressProblem ? [this.#addressProblem] : [];
  }

  status(): TorStatus {
    const { address } = this.#identity;
    const clients = this.#access.current.clients.length;
    return this.#side?.status() ??
      {
        ...TOR_DISABLED,
        state: "failed",
        reason: this.#unavailable,
        address,
        private: this.isPrivate,
        clients,
      };
  }

  configure(settings: Settings): void {
    this.#settings = settings;
    this.#side?.configure(settings);
  }

  restartTor(): boolean {
    this.#side?.tor.restart("asked for by the owner");
    return this.#side !== undefined;
  }

  async close(options: { isPatient: boolean }): Promise<void> {
    this.#access[Symbol.dispose]();
    await this.#side?.close(options);
  }

  kill(): void {
    this.#side?.kill();
  }

  async #launch(plan: Plan, tor: PreparedTor | TorUnavailable): Promise<void> {
    const { content, observer, log, onError } = this.#parts;
    await this.#makeFirstClient(plan);
    if (tor instanceof TorUnavailable) {
      this.#unavailable = tor.message;
      return log.error(`${tor.message} Until then, only the local side is served`);
    }
    this.#side = await OnionSide.open(tor, {
      ...plan,
      identity: this.#identity,
      access: this.#access.current,
      service: content.serviceFor(() => this.#audience),
      observer,
      log,
      onError,
      onStatus: (status) => this.#report(status),
    });
    this.#side.setAccess(this.#access.current);
    this.#side.status().warnings.forEach((warning) => log.warn(warning));
  }

  /**
   * A first `--serve --private` would let nobody in. Once a site has been private, none is made.
   */
  async #makeFirstClient(plan: Plan): Promise<void> {
    const { settings, data, isEphemeral } = plan;
    if (!isOneShot(plan) || !settings["tor.private"] || loadAccess(data).private) return;
    const { publicKey, privateKey } = await generateClientKeys();
    if (isEphemeral) this.#guests.push({ name: FIRST_CLIENT, publicKey });
    else addClient(data, { name: FIRST_CLIENT, publicKey });
    this.#parts.onNewClient({ name: FIRST_CLIENT, address: this.#identity.address, privateKey });
    this.#access.check();
  }

  #currentAudience(): Audience {
    const frontend = this.#settings["tor.onionbalance_frontend"];
    return onionAudience(this.#identity, { isPrivate: this.isPrivate, frontend });
  }

  #report(status: TorStatus): void {
    const { log, onPublished } = this.#parts;
    const { state, progress, reason } = status;
    const before = this.#reported;
    this.#reported = status;
    if (state === "starting" && progress > before.progress) {
      const isMilestone = Math.floor(progress / 25) > Math.floor(before.progress / 25);
      log[isMilestone ? "info" : "debug"](`Starting Tor, ${progress}%: ${reason}`);
    }
    if (state === before.state) return;
    if (state === "publishing") log.info("Connected to Tor, 100%: publishing the address");
    if (state !== "ready") return;
    const address = status.frontend ?? this.#identity.address;
    log.info(`Published at ${address}${status.private ? ", for authorized clients only" : ""}`);
    if (!this.#wasPublished) onPublished(address);
    this.#wasPublished = true;
  }
}
