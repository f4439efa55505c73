/** Watches one tor process from its launch to its end, and applies the remedies. @module */

import { causeOf } from "../../base/errors.ts";
import { sleep, unlessAborted } from "../../base/time.ts";
import { bridgeRedactor } from "../config/bridges.ts";
import { checkUp } from "../health/checkup.ts";
import type { ClockWatch } from "../health/clock.ts";
import { type ControlPort, parseEvent } from "../control/control_port.ts";
import { isNetworkDisabled } from "../config/extra_torrc.ts";
import { Health, type Remedy, type Verdict } from "../health/health.ts";
import { isComplaint, type LineListener, TorProcess } from "./process.ts";
import { RemedySchedule } from "./recovery.ts";
import { ALL_ON, bridgeLines, firstHopOf, type Switches, type TorSetup } from "../config/torrc.ts";

export interface SessionVerdict extends Verdict {
  /** tor has stopped answering, and only a new process can help. */
  readonly isFrozen?: boolean;
}

export interface SessionOptions {
  /** The service's address without `.onion`; empty for a client. */
  readonly label: string;
  readonly clock: ClockWatch;
  readonly onVerdict: (verdict: SessionVerdict) => void;
  /** Takes tor's lines from `notice` up, with any bridge hidden. */
  readonly onLine?: LineListener;
  readonly onRemedy?: (remedy: Remedy) => void;
  /** Takes what the consensus says of this tor's version, at each checkup. */
  readonly onVersionVerdict?: (verdict: string) => void;
  /** A reload makes tor read the service's folder again. */
  readonly beforeReload?: () => void;
}

export const EVENTS = "STATUS_CLIENT STATUS_GENERAL HS_DESC NETWORK_LIVENESS ORCONN";
const CHECKUP_MS = 2000;
const SILENCE_MS = 10_000;
const FROZEN_MS = 30_000;
/** A tor that is silent but working may be under a flood, which must not earn a restart. */
const FROZEN_WHILE_WORKING_MS = 600_000;

export const monotonic = (): number => performance.now();

export class TorSession {
  readonly pid: number;
  /** Resolves once tor is reaped, with why it ended. */
  readonly ended: Promise<string>;
  control: ControlPort | undefined;
  readonly #options: SessionOptions;
  readonly #process: TorProcess;
  readonly #health: Health;
  readonly #remedies = new RemedySchedule(monotonic);
  readonly #isOffline: boolean;
  readonly #stopping = new AbortController();
  #switches: Switches = { ...ALL_ON, network: false };
  #stopReason: string | undefined;
  /** Counted in ticks and not by the clock, so that a machine's sleep is not held against tor. */
  #silentMs = 0;
  #idleMs = 0;
  #cpuTicks: number | undefined;

  constructor(setup: TorSetup, options: SessionOptions) {
    const { label, clock, onLine } = this.#options = options;
    this.#health = new Health({ label, clock, firstHop: firstHopOf(setup), now: monotonic });
    this.#isOffline = isNetworkDisabled(setup.extra);
    const redact = bridgeRedactor(bridgeLines(setup));
    this.#process = new TorProcess(setup, (level, text) => {
      if (clock.onLine(text)) this.#report();
      if (level === "info" || level === "debug") return;
      if (isComplaint(level, text)) this.#health.onComplaint(text);
      onLine?.(level, redact(text));
    });
    this.pid = this.#process.pid;
    this.ended = this.#run();
  }

  /** Makes tor read its torrc and the service's folder again. Resolves once it has. */
  async reload(): Promise<void> {
    this.#options.beforeReload?.();
    this.#process.writeTorrc(this.#switches);
    await this.control!.send("SIGNAL RELOAD");
    // tor answers that before it acts on it.
    await this.control!.getInfo("version");
  }

  /** `reason` is what `ended` will give. */
  stop(reason: string): Promise<string> {
    this.#stopReason ??= reason;
    this.#stopping.abort();
    return this.ended;
  }

  kill(): void {
    this.#process.kill();
  }

  async #run(): Promise<string> {
    const ticker = setInterval(() => this.#tick(), CHECKUP_MS);
    let hasExited = false;
    this.#process.ended.then(() => {
      hasExited = true;
      this.#stopping.abort();
    });
    try {
      await unlessAborted(this.#supervise(), this.#stopping.signal);
    } catch (error) {
      // The control connection also fails when tor exits, and then tor's own words say more.
      if (!this.#stopping.signal.aborted) await sleep(1000, this.#stopping.signal);
      if (!hasExited) this.#stopReason ??= `tor cannot be controlled: ${causeOf(error)}`;
    }
    clearInterval(ticker);
    this.#stopping.abort();
    const ending = await this.#process.stop();
    return this.#stopReason ?? ending;
  }

  async #supervise(): Promise<void> {
    const { signal } = this.#stopping;
    const control = await this.#process.takeControl(signal);
    control.onEvent = (event) => {
      this.#health.onEvent(event);
      this.#report();
    };
    await control.send(`SETEVENTS ${EVENTS}`);
    this.control = control;
    await this.#holdUploadsInDoubt();
    if (!this.#isOffline) await this.#enableNetwork();
    control.onEvent(parseEvent(`STATUS_CLIENT ${await control.getInfo("status/bootstrap-phase")}`));
    while (!signal.aborted) {
      this.#health.onCheckup(await checkUp(control));
      this.#options.onVersionVerdict?.(await control.getInfo("status/version/current"));
      this.#silentMs = this.#idleMs = 0;
      this.#report();
      const remedy = this.#options.clock.needsWitnesses
        ? "reconnect"
        : this.#remedies.take(this.#health.verdict());
      // One that fails, as on a full disk, is tried again later. That is no reason to end tor.
      if (remedy && !this.#isOffline) await this.#apply(remedy).catch(() => {});
      await sleep(CHECKUP_MS, signal);
    }
  }

  async #apply(remedy: Remedy): Promise<void> {
    this.#options.onRemedy?.(remedy);
    this.#health.onRemedy(remedy);
    if (remedy === "reconnect") {
      await this.control!.send("SETCONF DisableNetwork=1");
      await this.control!.send("SETCONF DisableNetwork=0");
    } else if (remedy === "republish") {
      this.#switches = { ...this.#switches, service: false };
      await this.reload().finally(() => this.#switches = { ...this.#switches, service: true });
      this.#switches = { ...this.#switches, uploads: !this.#options.clock.doubt() };
    }
    await this.reload();
  }

  async #enableNetwork(): Promise<void> {
    this.#process.writeTorrc(this.#switches = { ...this.#switches, network: true });
    await this.control!.send("SETCONF DisableNetwork=0");
  }

  /** The hold ends with the `republish` that follows once the clock is trusted again. */
  async #holdUploadsInDoubt(): Promise<void> {
    if (!this.control || !this.#switches.uploads || !this.#options.clock.doubt()) return;
    this.#switches = { ...this.#switches, uploads: false };
    await this.control.send("SETCONF PublishHidServDescriptors=0");
    this.#process.writeTorrc(this.#switches);
  }

  #tick(): void {
    this.#silentMs += CHECKUP_MS;
    if (this.#silentMs >= SILENCE_MS / 2) {
      const cpuTicks = this.#process.cpuTicks();
      this.#idleMs = cpuTicks === this.#cpuTicks ? this.#idleMs + CHECKUP_MS : SILENCE_MS / 2;
      this.#cpuTicks = cpuTicks;
    }
    this.#report();
  }

  #report(): void {
    if (this.#stopping.signal.aborted) return;
    this.#holdUploadsInDoubt().catch(() => {});
    const verdict = this.#health.verdict();
    const { state, progress } = verdict;
    if (this.#silentMs >= SILENCE_MS) {
      const isFrozen = this.#idleMs >= FROZEN_MS || this.#silentMs >= FROZEN_WHILE_WORKING_MS;
      const reason = "tor is not responding";
      return this.#options.onVerdict({
        state: "degraded",
        progress,
        reason,
        isProblem: true,
        isFrozen,
      });
    }
    const reason = "the network is disabled: the torrc says DisableNetwork 1";
    this.#options.onVerdict(this.#isOffline ? { state, progress, reason } : verdict);
  }
}
