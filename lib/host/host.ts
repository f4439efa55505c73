/**
 * One running instance: wires the parts together, starts them, reloads them and stops them.
 * @module
 */

import { type SiteLocator, withSiteOptions } from "../base/advice.ts";
import { causeOf, Failure, quietly } from "../base/errors.ts";
import { type Log, logTo, rareWarnings, warnOfNew } from "../base/log.ts";
import { IS_WINDOWS, statIfPresent } from "../base/paths.ts";
import { counted, formatDuration } from "../base/text.ts";
import { afterLongWait } from "../base/time.ts";
import { VERSION } from "../base/version.ts";
import { watchFiles } from "../base/watch.ts";
import { starterSettings } from "../config/describe.ts";
import { changedKeys, SETTINGS } from "../config/settings.ts";
import type { ListenerName } from "../http/visit.ts";
import { Logs } from "../observe/logs.ts";
import { renderMetrics } from "../observe/prometheus.ts";
import { type Status, TOR_DISABLED } from "../observe/status.ts";
import { Traffic } from "../observe/traffic.ts";
import { STARTER_SITE } from "../modes/folder/starter.ts";
import { loadAccess } from "../store/clients.ts";
import { removeIfPresent, writeFileAtomically, writeFolderAtomically } from "../store/files.ts";
import { rememberBriefly, rememberSite } from "../store/known_sites.ts";
import type { StoredAccess } from "../store/service_folder.ts";
import { type ReloadOutcome, serveAdminSocket } from "./admin_socket.ts";
import { LOCAL_AUDIENCE } from "../publish/audiences.ts";
import { BackgroundAudit } from "./background_audit.ts";
import { Content } from "./content.ts";
import { Downloads } from "./downloads.ts";
import { checkExternalTor, ExternalTor } from "../publish/external_tor.ts";
import { LocalSide } from "./local_side.ts";
import { serveMetrics } from "./metrics_listener.ts";
import { auditOptions, logOptions, proxyOptions, torOptions } from "../config/options.ts";
import {
  announcements,
  checkSiteRoot,
  hasFrontApp,
  locatorOf,
  makePlan,
  needsStarterSite,
  type Plan,
  siteNameOf,
} from "../config/plan.ts";
import {
  exposureProblems,
  keyProblems,
  MAX_SITE_PROBLEMS,
  PROBLEM_POLL_MS,
  wideBindProblem,
} from "./problems.ts";
import { type Publication, Publisher, type PublisherParts } from "../publish/publisher.ts";

export interface HostEvents extends Pick<PublisherParts, "onPublished" | "onNewClient"> {
  readonly onStopRequested: () => void;
}

const MAX_PROBLEM_LENGTH = 10_000;

export class Host {
  readonly logs: Logs;
  readonly traffic: Traffic = new Traffic((served) => this.logs.request(served));
  /** With the values in force: a setting that needs a restart keeps the one it started with. */
  plan: Plan;
  readonly #log: Log;
  readonly #warn: ReturnType<typeof rareWarnings>;
  readonly #cleanup = new AsyncDisposableStack();
  readonly #audit: BackgroundAudit;
  readonly #locator: SiteLocator;
  #content!: Content;
  #downloads: Downloads | undefined;
  #stopsAt: Date | undefined;
  /** What a throwaway run has put in the state folder. */
  #traces: Disposable | undefined;
  #local: LocalSide | undefined;
  #publisher: Publication | undefined;
  #metricsUrl: string | null = null;
  isStarted = false;
  #settingsStatus: Status["settings"] = { error: null, restart_needed: [] };

  constructor(plan: Plan) {
    this.plan = plan;
    // Nothing is written to the data folder until its lock is ours.
    this.logs = new Logs({ ...logOptions(plan), appFile: undefined, accessFile: undefined });
    this.#locator = locatorOf(plan);
    this.#log = logTo((level, message) => this.logs.log[level](this.#advise(message)));
    this.#warn = rareWarnings(this.#log);
    this.#audit = new BackgroundAudit(
      this.#log,
      (path) => this.#content.site.examine(path, this.#publisher?.audience ?? LOCAL_AUDIENCE),
    );
  }

  /** After a failure, `stop` undoes what was done. */
  async start(events: HostEvents): Promise<void> {
    const { plan, traffic: observer } = this;
    const { data, settings, settingsFile } = plan;
    const log = this.#log;
    const isExternal = settings["tor.external_listen"] !== undefined;
    checkSiteRoot(plan);
    if (isExternal) checkExternalTor(plan);
    const isNew = !statIfPresent(data.path);
    const lock = this.#cleanup.use(data.lock());
    if (plan.isEphemeral) {
      this.#cleanup.use(this.#traces = rememberBriefly(plan, isNew));
      // Windows cannot remove a folder while its lock is held.
      if (IS_WINDOWS) this.#cleanup.use(lock);
    } else rememberSite(plan);
    this.#cleanup.defer(() => quietly(() => removeIfPresent(data.sockets)));
    this.logs.configure(logOptions(plan));
    this.#writeStarterFiles();
    plan.warnings.forEach((warning) => log.warn(warning));
    this.#setEnds(events.onStopRequested);
    this.#content = this.#cleanup.use(new Content(plan, { log, downloads: this.#downloads }));

    const parts = {
      content: this.#content,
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
    for (const line of announcements(plan)) log.info(line);
    if (settings["tor.enabled"]) {
      const kind = isExternal ? ExternalTor : Publisher;
      this.#publisher = await kind.open(plan, { ...parts, ...events });
    }

    this.#cleanup.use(serveAdminSocket(data, {
      status: () => this.status(),
      reload: () => this.reload(),
      torChoice: () => torOptions(plan),
      stop: () => (events.onStopRequested(), Deno.pid),
    }));
    if (settingsFile) this.#cleanup.use(watchFiles([settingsFile], () => this.reload()));
    this.#cleanup.use(this.#audit);
    this.#lookThroughSite();
    const logProblems = warnOfNew(log, () => this.#quietProblems());
    logProblems();
    this.#cleanup.adopt(setInterval(logProblems, PROBLEM_POLL_MS), clearInterval);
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
      return { error: null, applied, restartNeeded, problems: this.#problems() };
    } catch (error) {
      const message = error instanceof Failure ? error.message : causeOf(error);
      this.#settingsStatus = { ...this.#settingsStatus, error: message };
      for (const line of message.split("\n")) {
        this.#log.error(`The old settings stay in force: ${line}`);
      }
      return { error: message, applied: [], restartNeeded: [], problems: this.#problems() };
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
      problems: this.#problems(),
      bind: this.#local ? plan.settings["server.bind"] : null,
      http: { url: this.#local?.http.url ?? null },
      https: {
        url: this.#local?.https?.url ?? null,
        certificate: this.#local?.certificateStatus() ?? null,
      },
      metrics: { url: this.#metricsUrl },
      tor: {
        ...tor,
        reason: tor.reason && this.#advise(tor.reason),
        warnings: tor.private ? [...tor.warnings, ...wideBindProblem(plan, true)] : tor.warnings,
      },
      site: { directory: siteNameOf(plan), ...this.#audit.counts },
      apps: [...new Set(proxyOptions(plan).rules.map(({ to }) => to))],
      downloads: this.#downloads?.status() ?? null,
      stops_at: this.#stopsAt?.toISOString() ?? null,
      settings: this.#settingsStatus,
      requests: traffic.requests,
      errors: traffic.errors,
      bytes_sent: sum(Object.values(traffic.counts).map(({ bytes }) => bytes)),
      connections: sum(Object.values(this.#connections())),
      circuits: tor.external_listen && !plan.settings["tor.external_circuit_ids"]
        ? null
        : this.#publisher?.gate?.clients ?? 0,
      latency_ms: traffic.latencyMs(),
      top_paths: traffic.topPaths(10),
      cache: this.#content.site.stats(),
      dropped_log_lines: this.logs.droppedLines,
    };
  }

  /** False when there is no tor to restart. */
  restartTor(): boolean {
    return this.#publisher?.restartTor() ?? false;
  }

  /** Drains both sides at once, reaps tor, and flushes the logs. */
  async stop(): Promise<void> {
    if (this.isStarted) this.#log.info("Stopping");
    await Promise.all([
      this.#local?.[Symbol.asyncDispose](),
      this.#publisher?.close({
        isPatient: this.#downloads?.isUsedUp === true && this.#downloads.mayBeUnderWay,
      }),
    ]);
    await this.#cleanup.disposeAsync();
    await this.logs.close();
  }

  /** What can still be done when the process must exit now. */
  abandon(): void {
    this.#publisher?.kill();
    this.logs.flushSync();
    this.#traces?.[Symbol.dispose]();
  }

  #writeStarterFiles(): void {
    const { settingsFile, siteRoot } = this.plan;
    if (settingsFile && !statIfPresent(settingsFile)) {
      writeFileAtomically(settingsFile, starterSettings());
      this.#log.info(`Wrote the settings to "${settingsFile}"`);
    }
    if (!needsStarterSite(this.plan)) return;
    // Its front page would win over the app's.
    writeFolderAtomically(siteRoot, hasFrontApp(this.plan) ? new Map() : STARTER_SITE);
  }

  /** `--downloads` and `--stop-after`. */
  #setEnds(stop: () => void): void {
    const { kind, downloads: limit, stopAfterSecs } = this.plan;
    if (kind === "file") {
      this.#downloads = new Downloads(limit, (count) => {
        this.#log.info(`${counted(count, "whole download")}${limit ? ` of ${limit}` : ""} so far`);
        if (count === limit) stop();
      });
    }
    if (stopAfterSecs === undefined) return;
    this.#stopsAt = new Date(Date.now() + stopAfterSecs * 1000);
    this.#log.info(`The site will stop in ${formatDuration(stopAfterSecs)}`);
    this.#cleanup.use(afterLongWait(stopAfterSecs * 1000, () => {
      this.#log.info("The time of --stop-after is up");
      stop();
    }));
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
    this.#content.configure(plan);
    this.plan = plan;
    this.logs.configure(logOptions(plan));
    this.#local?.configure(plan.settings);
    this.#publisher?.configure(plan.settings);
    this.#lookThroughSite();
  }

  #lookThroughSite(): void {
    if (this.plan.kind === "app") return;
    this.#audit.restart(auditOptions(this.plan, this.#publisher?.status().address ?? undefined));
    if (this.#publisher) this.#content.warmUp(this.#publisher.audience);
  }

  /** What is wrong now, the gravest first. */
  #problems(): string[] {
    const { plan } = this;
    const { error, restart_needed: waiting } = this.#settingsStatus;
    const { state, reason, warnings, self_check } = this.#publisher?.status() ?? TOR_DISABLED;
    const certificate = this.#local?.certificateStatus()?.problem;
    const ofSite = this.#siteProblems();
    const rest = ofSite.length - MAX_SITE_PROBLEMS;
    return [
      ...exposureProblems(plan, this.#access()),
      ...keyProblems(plan),
      (state === "degraded" || state === "failed") && `The onion is not reachable: ${reason}`,
      error && `The old settings stay in force: ${error}`,
      waiting.length > 0 && `Restart to apply ${waiting.join(", ")}`,
      certificate && `The certificate: ${certificate}`,
      ...this.#publisher?.problems() ?? [],
      ...this.#content.proxy.problems(),
      ...ofSite.slice(0, MAX_SITE_PROBLEMS),
      rest > 0 && `The site has ${counted(rest, "more problem")}; "onionhost doctor" lists all`,
      self_check?.error && self_check.failures_in_a_row === 0 &&
      `The self-check cannot run: ${self_check.error}`,
      ...warnings,
    ].flatMap((problem) => problem ? this.#advise(problem.slice(0, MAX_PROBLEM_LENGTH)) : []);
  }

  /** The problems that no part logs by itself. */
  #quietProblems(): string[] {
    return [
      ...exposureProblems(this.plan, this.#access()),
      ...keyProblems(this.plan),
      ...this.#content.proxy.problems(),
      ...(this.#publisher instanceof ExternalTor ? this.#publisher.problems() : []),
      ...this.#siteProblems().slice(0, MAX_SITE_PROBLEMS),
    ];
  }

  #siteProblems(): string[] {
    const { kind, siteRoot } = this.plan;
    const ofFiles = kind === "folder" ? this.#audit.fileProblems(siteRoot) : [];
    return [...ofFiles, ...this.#content.site.problems()];
  }

  #access(): StoredAccess {
    const stored = loadAccess(this.plan.data);
    return { ...stored, private: this.#publisher?.isPrivate ?? stored.private };
  }

  #advise(text: string): string {
    return withSiteOptions(text, this.#locator);
  }

  #publicOnion(): string | undefined {
    const tor = this.#publisher?.status();
    const isUp = tor?.state === "ready" || tor?.state === "external";
    return isUp && !tor.private ? tor.frontend ?? tor.address ?? undefined : undefined;
  }

  #whyNotReady(): string | undefined {
    if (!this.isStarted) return "startup incomplete";
    return this.#content.site.isAvailable() ? undefined : "site root unavailable";
  }

  #connections(): Record<ListenerName, number> {
    return {
      http: this.#local?.http.gate.connections ?? 0,
      https: this.#local?.https?.gate.connections ?? 0,
      onion: this.#publisher?.gate?.connections ?? 0,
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
