/** Gathers the status and the metrics of a running instance from its parts. @module */

import { withSiteOptions } from "../base/advice.ts";
import { VERSION } from "../base/version.ts";
import { proxyRules } from "../config/options.ts";
import { locatorOf, type Plan, siteNameOf } from "../config/plan.ts";
import type { ListenerName } from "../http/visit.ts";
import type { Logs } from "../observe/logs.ts";
import { renderMetrics } from "../observe/prometheus.ts";
import { type Status, TOR_DISABLED } from "../observe/status.ts";
import type { Traffic } from "../observe/traffic.ts";
import type { Backend } from "../publish/backend.ts";
import type { BackgroundAudit } from "./background_audit.ts";
import type { LocalSide } from "./local_side.ts";
import { wideBindProblems } from "./plan_problems.ts";
import type { Site } from "./site.ts";

export interface Running {
  readonly plan: Plan;
  readonly site: Site;
  readonly local: LocalSide | undefined;
  readonly backend: Backend | undefined;
  readonly audit: BackgroundAudit;

  readonly traffic: Traffic;
  readonly logs: Logs;
  readonly metricsUrl: string | null;
  readonly stopsAt: Date | undefined;
  readonly settingsStatus: Status["settings"];
  readonly problems: readonly string[];
}

export function statusOf(running: Running): Status {
  const { plan, local, backend, traffic } = running;
  const tor = backend?.status() ?? TOR_DISABLED;
  const exposures = tor.private ? [...wideBindProblems(plan, true)].map(({ text }) => text) : [];
  return {
    version: VERSION,
    pid: Deno.pid,
    name: plan.settings["identity.instance_name"],
    uptime_secs: Math.floor(performance.now() / 1000),
    data_dir: plan.data.path,
    problems: running.problems,
    bind: local ? plan.settings["server.bind"] : null,
    http: { url: local?.http.url ?? null },
    https: { url: local?.https?.url ?? null, certificate: local?.certificateStatus() ?? null },
    metrics: { url: running.metricsUrl },
    tor: {
      ...tor,
      reason: tor.reason && withSiteOptions(tor.reason, locatorOf(plan)),
      warnings: [...tor.warnings, ...exposures],
    },
    site: { directory: siteNameOf(plan), ...running.audit.counts },
    apps: [...new Set(proxyRules(plan).map(({ to }) => to))],

    ...running.site.status(),
    stops_at: running.stopsAt?.toISOString() ?? null,
    settings: running.settingsStatus,
    requests: traffic.requests,
    errors: traffic.errors,
    bytes_sent: sum(Object.values(traffic.counts).map(({ bytes }) => bytes)),
    connections: sum(Object.values(connectionsOf(running))),
    circuits: backend?.can.circuitIds === false ? null : backend?.gate?.clients ?? 0,
    latency_ms: traffic.latencyMs(),
    top_paths: traffic.topPaths(10),
    cache: running.site.stats(),
    dropped_log_lines: running.logs.droppedLines,
  };
}

export function metricsOf(running: Running): string {
  return renderMetrics({
    status: statusOf(running),
    counts: running.traffic.counts,
    connections: connectionsOf(running),
  });
}

function connectionsOf({ local, backend }: Running): Record<ListenerName, number> {
  return {
    http: local?.http.gate.connections ?? 0,
    https: local?.https?.gate.connections ?? 0,
    onion: backend?.gate?.connections ?? 0,
  };
}

function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
