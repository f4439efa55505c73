/**
 * One running instance: wires the parts together, starts them, reloads them and stops them.
 * @module
 */

import { causeOf, Failure, quietly } from "../base/errors.ts";
import { isLoopback } from "../base/ip.ts";
import { type Log, rareWarnings } from "../base/log.ts";
import { statIfPresent } from "../base/paths.ts";
import { VERSION } from "../base/version.ts";
import { watchFiles } from "../base/watch.ts";
import type { AuditOptions } from "../checks/audit.ts";
import { starterSettings } from "../config/describe.ts";
import { changedKeys, SETTINGS } from "../config/settings.ts";
import type { ListenerName } from "../net/visit.ts";
import { Logs } from "../observe/logs.ts";
import { renderMetrics } from "../observe/prometheus.ts";
import { type Status, TOR_DISABLED, type TorStatus } from "../observe/status.ts";
import { Traffic } from "../observe/traffic.ts";
import { Compressor } from "../site/compressor.ts";
import { Site } from "../site/site.ts";
import { STARTER_SITE } from "../site/starter.ts";
import { removeIfPresent, writeFileAtomically, writeFolderAtomically } from "../store/files.ts";
import { type ReloadOutcome, serveControl } from "./control.ts";
import { LocalSide } from "./local_side.ts";
import { serveMetrics } from "./metrics_listener.ts";
import { auditOptions, logOptions, siteOptions, torOptions } from "./options.ts";
import {
  checkSiteRoot,
  exposedPrivateSite,
  makePlan,
  needsStarterSite,
  type Plan,
} from "./plan.ts";
import { Publisher, type PublisherParts } from "./publisher.ts";
import { Survey } from "./survey.ts";

export interface HostEvents extends Pick<PublisherParts, "onPublished" | "onNewClient"> {
  readonly onStopRequested: () => void;
}

export class Host {
  readonly logs: Logs;
  readonly traffic: Traffic = new Traffic((served) => this.logs.request(served));
  /** With the values in force: a setting that needs a restart keeps the one it started with. */
  plan: Plan;
  readonly #log: Log;
  readonly #warn: ReturnType<typeof rareWarnings>;
  readonly #cleanup = new AsyncDisposableStack();
  readonly #survey: Survey;
  readonly #compressor: Compressor;
  #site!: Site;
  #local: LocalSide | undefined;
  #publisher: Publisher | undefined;
  #metricsUrl: string | null = null;
  isStarted = false;
  #settingsStatus: Status["settings"] = { error: null, restart_needed: [] };

  constructor(plan: Plan) {
    this.plan = plan;
    // Nothing is written to the data folder until its lock is ours.
    this.logs = new Logs({ ...logOptions(plan), appFile: undefined, accessFile: undefined });
    this.#log = this.logs.log;
    this.#warn = rareWarnings(this.#log);
    this.#survey = new Survey(this.#log);
    this.#compressor = new Compressor(this.#log);
  }

  /** After a failure, `stop` undoes what was done. */
  async start(events: HostEvents): Promise<void> {
    const { plan, traffic: observer } = this;
    const { data, settings, settingsFile } = plan;
    const log = this.#log;
    checkSiteRoot(plan);
    this.#cleanup.use(data.lock());
    this.#cleanup.defer(() => quietly(() => removeIfPresent(data.sockets)));
    this.logs.configure(logOptions(plan));
    this.#writeStarterFiles();
    plan.warnings.forEach((warning) => log.warn(warning));
    this.#cleanup.defer(() => this.#compressor.close());
    this.#site = new Site(siteOptions(plan), { log, compressor: this.#compressor });
    this.#cleanup.defer(() => this.#site.close());

    const parts = {
      site: () => this.#site,
      observer,
      log,
      onError: (error: unknown) => this.#onFault(error),
    };
    if (!settings["tor.onion_only"]) {
      const context = {
        publicOnion: () => this.#publicOnion(),
        whyNotReady: () => this.#whyNotReady(),
      };
      this.#local = await LocalSide.open(plan, { ...parts, ...context });
    }
    if (settings["server.metrics_port"] !== undefined) {
      const metrics = serveMetrics(settings["server.metrics_port"], {
        data,
        log,
        render: () => this.#metrics(),
      });
      this.#metricsUrl = this.#cleanup.use(metrics).url;
    }
    log.info(
      settings["tor.enabled"]
        ? `Publishing "${plan.siteRoot}" as a Tor onion service (--no-tor keeps it local)`
        : `Serving "${plan.siteRoot}" without Tor`,
    );
    if (settings["tor.enabled"]) {
      this.#publisher = await Publisher.open(plan, { ...parts, ...events });
    }

    this.#cleanup.use(serveControl(data, {
      status: () => this.status(),
      reload: () => this.reload(),
      torChoice: () => torOptions(plan),
      stop: () => (events.onStopRequested(), Deno.pid),
    }));
    if (settingsFile) this.#cleanup.use(watchFiles([settingsFile], () => this.reload()));
    this.#cleanup.use(this.#survey).restart(this.#auditOptions());
    this.#warnings().forEach((warning) => log.warn(warning));
    if (this.#metricsUrl) log.info(`Metrics are at ${this.#metricsUrl}`);
    this.isStarted = true;
  }

  /** Builds the new state first and swaps last, so that a bad file changes nothing. */
  reload(): ReloadOutcome {
    const before = this.plan;
    try {
      const wanted = this.#readPlanAgain();
      const changed = changedKeys(before.settings, wanted.settings);
      const restartNeeded = changed.filter((key) => !SETTINGS[key].reloads);
      const applied = changed.filter((key) => SETTINGS[key].reloads);
      const kept = Object.fromEntries(restartNeeded.map((key) => [key, before.settings[key]]));
      const plan = { ...wanted, settings: { ...wanted.settings, ...kept } };
      this.#swap(plan);

      this.#settingsStatus = { error: null, restart_needed: restartNeeded };
      plan.warnings.forEach((warning) => this.#log.warn(warning));
      this.#log.info(
        `Reloaded the settings: ${
          applied.length > 0 ? `applied ${applied.join(", ")}` : "nothing to apply"
        }`,
      );
      if (restartNeeded.length > 0) this.#log.warn(`Restart to apply ${restartNeeded.join(", ")}`);
      return { error: null, applied, restartNeeded };
    } catch (error) {
      const message = error instanceof Failure ? error.message : causeOf(error);
      this.#settingsStatus = { ...this.#settingsStatus, error: message };
      for (const line of message.split("\n")) {
        this.#log.error(`The old settings stay in force: ${line}`);
      }
      return { error: message, applied: [], restartNeeded: [] };
    }
  }

  status(): Status {
    const { traffic, plan } = this;
    const tor = this.#publisher?.status() ?? TOR_DISABLED;
    const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);
    return {
      version: VERSION,
      pid: Deno.pid,
      name: plan.settings["identity.instance_name"],
      uptime_secs: Math.floor(performance.now() / 1000),
      data_dir: plan.data.path,
      problems: this.#problems(tor),
      http: { url: this.#local?.http.url ?? null },
      https: {
        url: this.#local?.https?.url ?? null,
        certificate: this.#local?.certificateStatus() ?? null,
      },
      metrics: { url: this.#metricsUrl },
      tor: { ...tor, warnings: [...tor.warnings, ...this.#warnings()] },
      site: { directory: plan.siteRoot, ...this.#survey.counts },
      settings: this.#settingsStatus,
      requests: traffic.requests,
      errors: traffic.errors,
      bytes_sent: sum(Object.values(traffic.counts).map(({ bytes }) => bytes)),
      connections: sum(Object.values(this.#connections())),
      circuits: this.#publisher?.side?.gate.clients ?? 0,
      latency_ms: traffic.latencyMs(),
      top_paths: traffic.topPaths(10),
      cache: this.#site.stats(),
      dropped_log_lines: this.logs.droppedLines,
    };
  }

  /** False when there is no tor to restart. */
  restartTor(): boolean {
    this.#publisher?.side?.tor.restart("asked for by the owner");
    return this.#publisher?.side !== undefined;
  }

  /** Drains both sides at once, reaps tor, and flushes the logs. */
  async stop(): Promise<void> {
    if (this.isStarted) this.#log.info("Stopping");
    await Promise.all([
      this.#local?.[Symbol.asyncDispose](),
      this.#publisher?.[Symbol.asyncDispose](),
    ]);
    await this.#cleanup.disposeAsync();
    await this.logs.close();
  }

  /** What can still be done when the process must exit now. */
  abandon(): void {
    this.#publisher?.side?.kill();
    this.logs.flushSync();
  }

  #writeStarterFiles(): void {
    const { settingsFile, siteRoot } = this.plan;
    if (settingsFile && !statIfPresent(settingsFile)) {
      writeFileAtomically(settingsFile, starterSettings());
      this.#log.info(`Wrote the settings to "${settingsFile}"`);
    }
    if (needsStarterSite(this.plan)) writeFolderAtomically(siteRoot, STARTER_SITE);
  }

  #readPlanAgain(): Plan {
    const { settingsFile } = this.plan;
    if (settingsFile && statIfPresent(settingsFile)?.size === 0) {
      throw new Failure(
        `"${settingsFile}" is empty, as after a save that failed. Put a comment in it if you mean the defaults.`,
      );
    }
    // Naming the file makes its absence an error, where a start would fall back on the defaults.
    const plan = makePlan({ ...this.plan, configFile: settingsFile });
    checkSiteRoot(plan);
    return plan;
  }

  #swap(plan: Plan): void {
    const options = siteOptions(plan);
    // An unchanged site keeps its cache, and with it the compression that was done.
    if (JSON.stringify(options) !== JSON.stringify(siteOptions(this.plan))) {
      const next = new Site(options, { log: this.#log, compressor: this.#compressor });
      this.#site.close();
      this.#site = next;
    }
    this.plan = plan;
    this.logs.configure(logOptions(plan));
    this.#local?.configure(plan.settings);
    this.#publisher?.configure(plan.settings);
    this.#survey.restart(this.#auditOptions());
  }

  #auditOptions(): AuditOptions {
    return auditOptions(this.plan, this.#publisher?.status().address ?? undefined);
  }

  #problems({ state, reason, warnings, self_check }: TorStatus): string[] {
    const { error } = this.#settingsStatus;
    return [
      (state === "degraded" || state === "failed") && `The onion is not reachable: ${reason}`,
      self_check?.error && self_check.failures_in_a_row === 0 &&
      `The self-check cannot run: ${self_check.error}`,
      error && `The old settings stay in force: ${error}`,
      this.#local?.certificateStatus()?.problem,
      ...warnings,
      ...this.#warnings(),
    ].flatMap((problem) => problem || []);
  }

  #warnings(): string[] {
    const bind = this.plan.settings["server.bind"];
    if (!this.#publisher?.isPrivate || !this.#local || isLoopback(bind)) return [];
    return [exposedPrivateSite(bind)];
  }

  #publicOnion(): string | undefined {
    const tor = this.#publisher?.status();
    return tor?.state === "ready" && !tor.private ? tor.frontend ?? tor.address! : undefined;
  }

  #whyNotReady(): string | undefined {
    if (!this.isStarted) return "startup incomplete";
    return this.#site.isAvailable() ? undefined : "site root unavailable";
  }

  #connections(): Record<ListenerName, number> {
    return {
      http: this.#local?.http.gate.connections ?? 0,
      https: this.#local?.https?.gate.connections ?? 0,
      onion: this.#publisher?.side?.gate.connections ?? 0,
    };
  }

  #metrics(): string {
    return renderMetrics({
      status: this.status(),
      counts: this.traffic.counts,
      connections: this.#connections(),
    });
  }

  #onFault(error: unknown): void {
    this.#warn(causeOf(error), `A reply was cut short: ${causeOf(error)}`);
  }
}
