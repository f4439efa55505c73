/** The address of a site that holds its own key, and who may visit it, whichever tor publishes it. @module */

import { type Problem, problem } from "../base/part.ts";
import { Secret } from "../base/secret.ts";
import type { Settings } from "../config/settings.ts";
import { onionSide, type Side } from "../http/side.ts";
import { TOR_DISABLED, type TorStatus } from "../observe/status.ts";
import { type Access, type Client, generateClientKeys } from "../onion/client_key.ts";
import { deriveSecret, generateIdentity, type Identity } from "../onion/identity.ts";
import { addClient, loadAccess } from "../store/clients.ts";
import { type OpenedIdentity, openIdentity } from "../store/identities.ts";
import { describePredecessor } from "../store/moved_sites.ts";
import { AccessWatch } from "./access_watch.ts";
import type { BackendOptions, BackendPlan } from "./backend.ts";

const FIRST_CLIENT = "owner";

export class SiteOnion implements Disposable {
  readonly identity: Identity;
  side: Side;
  onAccessChange: (access: Access) => void = () => {};
  readonly #watch: AccessWatch;
  #settings: Settings;
  #guests: readonly Client[] | undefined;
  /** It is set for the run that gave a renamed folder a new address. */
  #newAddress: Problem | undefined;

  static async open(plan: BackendPlan, options: BackendOptions): Promise<SiteOnion> {
    const { log } = options;
    const { identity, notes, predecessors = [] }: OpenedIdentity = plan.isEphemeral
      ? {
        identity: await generateIdentity(),
        notes: ["The address is a throwaway: the next start gets another"],
      }
      : await openIdentity(plan.data);
    notes.forEach((note) => log.info(note));
    predecessors.map(describePredecessor).forEach((warning) => log.warn(warning));

    using cleanup = new DisposableStack();
    const onion = cleanup.use(new SiteOnion(plan, { identity, guests: options.guests }));
    if (predecessors[0]?.isCertain) {
      onion.#newAddress = problem("new-address", describePredecessor(predecessors[0]));
    }
    await onion.#makeFirstClient(plan, options);
    cleanup.move();
    return onion;
  }

  private constructor(
    plan: BackendPlan,
    { identity, guests }: { identity: Identity; guests: readonly Client[] | undefined },
  ) {
    this.identity = identity;
    this.#settings = plan.settings;
    this.#guests = guests;
    this.#watch = new AccessWatch(plan.data, {
      demandsPrivate: () => this.#settings["tor.private"] || this.#guests !== undefined,
      guests: () => this.#guests ?? [],
    });
    this.side = this.#currentSide();
    this.#watch.onChange = (access) => {
      if (access.private !== this.side.isPrivate) this.side = this.#currentSide();
      this.onAccessChange(access);
    };
  }

  get access(): Access {
    return this.#watch.current;
  }

  status(): TorStatus {
    const { private: isPrivate, clients } = this.access;
    return {
      ...TOR_DISABLED,
      address: this.identity.address,
      private: isPrivate,
      clients: clients.length,
    };
  }

  problems(): Problem[] {
    return this.#newAddress ? [this.#newAddress] : [];
  }

  setSettings(settings: Settings): void {
    this.#settings = settings;
    // A site that the settings make private must be so by the time that the reload says so.
    if (settings["tor.private"]) this.#watch.check();
  }

  setGuests(guests: readonly Client[]): void {
    this.#guests = guests;
    this.#watch.check();
  }

  [Symbol.dispose](): void {
    this.#watch[Symbol.dispose]();
  }

  /**
   * A first `--serve --private` would let nobody in. Once a site has been private, none is made.
   */
  async #makeFirstClient(
    { settings, data, isEphemeral }: BackendPlan,
    { onNewClient }: BackendOptions,
  ): Promise<void> {
    if (!onNewClient || !settings["tor.private"] || loadAccess(data).private) return;
    const { publicKey, privateKey } = await generateClientKeys();
    if (isEphemeral) this.#guests = [{ name: FIRST_CLIENT, publicKey }];
    else addClient(data, { name: FIRST_CLIENT, publicKey });
    onNewClient({ name: FIRST_CLIENT, address: this.identity.address, privateKey });
    this.#watch.check();
  }

  /**
   * The backends of one frontend share no secret, so their tags are keyed by its address, and made
   * from content alone: there is then no file time in them to guess at.
   */
  #currentSide(): Side {
    const frontend = this.#settings["tor.onionbalance_frontend"];
    return onionSide({
      address: frontend ?? this.identity.address,
      tagKey: frontend ? new Secret(frontend) : deriveSecret(this.identity, "etag"),
      isPrivate: this.access.private,
      hasPortableTags: frontend !== undefined,
    });
  }
}
