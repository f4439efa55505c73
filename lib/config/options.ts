/** Turns the settings into the options of each part. @module */

import { join } from "node:path";
import type { AuditOptions } from "../audit/audit.ts";
import { parseIpRange } from "../base/ip.ts";
import { plainPortKey } from "./conflicts.ts";
import type { Settings } from "./settings.ts";
import type { Limits } from "../net/limits.ts";
import type { LogOptions } from "../observe/logs.ts";
import type { ProxyOptions } from "../modes/app/proxy.ts";
import { absoluteTarget } from "../http/app_address.ts";
import { CSP_PRESETS } from "../filters/shared_headers.ts";
import type { SiteOptions } from "../modes/folder/site.ts";
import type { AcmeOptions } from "../tls/acme.ts";
import type { PairFiles } from "../tls/pair.ts";
import type { TorChoice } from "../tor/config/torrc.ts";
import { isOneShot, pathIn, type Plan, resolverOptions } from "./plan.ts";

/** The library has settings and a data folder, and none of the rest of a plan. */
export type Configured = Pick<Plan, "data" | "settings">;

const DEFAULT_PER_IP = 32;

export function siteOptionsFor(
  settings: Settings,
  where: Pick<SiteOptions, "directory" | "secretPaths">,
): SiteOptions {
  return {
    ...where,
    exposeDotfiles: settings["site.expose_dotfiles"],
    followSymlinks: settings["site.follow_symlinks"],
    indexFile: settings["site.index_file"],
    cleanUrls: settings["site.clean_urls"],
    spa: settings["site.spa_routing"],
    listings: settings["site.enable_directory_listing"],
    favicon: settings["site.favicon"],
    error404: settings["site.error_404"],
    error503: settings["site.error_503"],
    policy: settings["server.content_security_policy"] ?? CSP_PRESETS[settings["server.csp_level"]],
    immutableHashedAssets: settings["site.immutable_hashed_assets"],
    cacheBytes: settings["site.cache_mb"] * 1024 * 1024,
    origins: settings["site.origins"],
    stripsMetadata: settings["site.strip_metadata"],
    assetCacheSecs: settings["tor.asset_cache_secs"],
    inlinesStyles: settings["tor.inline_styles"],
    redirects: settings.redirects,
    headers: settings.headers,
  };
}

export function siteOptions(plan: Plan): SiteOptions {
  const where = resolverOptions(plan);
  return { ...siteOptionsFor(plan.settings, where), ...where };
}

export function proxyOptions({ settings, data }: Configured): ProxyOptions {
  return {
    rules: settings.proxy.map((rule) => ({ ...rule, to: absoluteTarget(rule.to, data.path) })),
    origins: settings["site.origins"],
    maxBodyBytes: settings["server.max_body_mb"] * 1024 * 1024,
    timeoutMs: settings["server.idle_timeout_secs"] * 1000,
  };
}

export function auditOptions(plan: Plan, address: string | undefined): AuditOptions {
  const ownHosts = [address, plan.settings["tor.onionbalance_frontend"]].flatMap((host) =>
    host ?? []
  );
  return { ...siteOptions(plan), ownHosts };
}

export function localLimits(settings: Settings): Limits {
  const perIp = settings["server.max_connections_per_ip"];
  return {
    maxConnections: settings["server.max_connections"],
    maxPerClient: perIp ?? DEFAULT_PER_IP,
    exemptsLoopback: perIp === undefined,
    requestsPerSecond: settings["server.requests_per_second"],
    requestTimeoutMs: settings["server.request_timeout_secs"] * 1000,
    idleTimeoutMs: settings["server.idle_timeout_secs"] * 1000,
    trustedProxies: settings["server.trusted_proxies"].map((range) => parseIpRange(range)!),
  };
}

export function onionLimits(settings: Settings, maxStreamsPerCircuit: number): Limits {
  return {
    ...localLimits(settings),
    maxPerClient: maxStreamsPerCircuit,
    exemptsLoopback: false,
    trustedProxies: [],
  };
}

export function logOptions(plan: Plan): LogOptions {
  const { settings, data } = plan;
  const hasFiles = !isOneShot(plan) && settings["logging.enabled"];
  return {
    level: settings["logging.level"],
    format: settings["logging.format"],
    appFile: hasFiles ? pathIn(plan, settings["logging.file"]) : undefined,
    accessFile: hasFiles ? join(data.runtime, "logs", "access.log") : undefined,
    access: settings["logging.enabled"] ? settings["logging.access_log"] : "off",
  };
}

export function torOptions(configured: Configured): TorChoice {
  const { settings } = configured;
  const binary = settings["tor.binary"];
  return {
    binary: /[/\\]/.test(binary ?? "") ? pathIn(configured, binary) : binary,
    torrc: pathIn(configured, settings["tor.torrc"]),
    route: { bridges: settings["tor.bridges"], proxy: settings["tor.proxy"] },
  };
}

export function manualPairFiles(plan: Plan): PairFiles | undefined {
  const certPath = pathIn(plan, plan.settings["tls.manual_cert.cert_path"]);
  const keyPath = pathIn(plan, plan.settings["tls.manual_cert.key_path"]);
  return certPath && keyPath ? { kind: "manual", certPath, keyPath } : undefined;
}

/** Undefined unless ACME is what gives the certificate. */
export function acmeOptions(plan: Plan): AcmeOptions | undefined {
  const { settings } = plan;
  if (!settings["tls.enabled"] || !settings["tls.acme.enabled"] || manualPairFiles(plan)) {
    return undefined;
  }
  return {
    domains: [...new Set(settings["tls.acme.domains"].map((domain) => domain.toLowerCase()))],
    email: settings["tls.acme.email"] || undefined,
    staging: settings["tls.acme.staging"],
    directoryUrl: settings["tls.acme.directory_url"],
    caFile: pathIn(plan, settings["tls.acme.ca_file"]),
    cacheFolder: pathIn(plan, settings["tls.acme.cache_dir"]),
    prefersAlpn: settings["tls.port"] === 443 && settings[plainPortKey(settings)] !== 80,
  };
}
