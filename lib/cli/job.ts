/** Runs `share` or `receive`: one mode, on a throwaway onion that leaves nothing behind. @module */

import { FAILURE, Failure, quietly, SYSTEM_ERROR } from "../base/errors.ts";
import { formatBytes } from "../base/text.ts";
import { torOptions } from "../config/options.ts";
import { type Launch, makePlan, storedPlanOf } from "../config/plan.ts";
import type { Settings } from "../config/settings.ts";
import { toToml } from "../formats/toml_writer.ts";
import { Host } from "../host/host.ts";
import type { Site } from "../host/site.ts";
import type { Mode, SiteContext } from "../modes/mode.ts";
import { describeStop, describeTorState, type Status } from "../observe/status.ts";
import { portAccessOf } from "../publish/control_kind.ts";
import { removeIfPresent } from "../store/files.ts";
import { makeThrowawayFolder } from "../store/throwaway.ts";
import { invitation } from "../tui/invitation.ts";
import { ProgressScreen } from "../tui/progress_screen.ts";
import { type Invocation, launchOf } from "./arguments.ts";
import { print, tell } from "./output.ts";
import { handleSignals } from "./signals.ts";

export interface Job {
  /** What messages and `list` call it. */
  readonly name: string;
  readonly defaults?: Partial<Settings>;
  readonly mode: (site: SiteContext) => Mode;
  /** It runs before anything is published, and may refuse. */
  readonly prepare?: (site: Site, stopping: AbortSignal) => Promise<void>;
  /** Whether tor may still hold the end of a download. */
  needsPatience?(): boolean;
  /** What the visitor can do there, as in "send me files". */
  readonly purpose: string;
  /** Returns a line for each transfer that is under way. */
  progress(): string[];
  /** Removes what it has left half done. It must not wait. */
  cleanUp?(): void;
}

export interface JobRun {
  stopsAt(): Date | undefined;
  /** Tells the owner of an event. */
  say(text: string): void;
  stop(): void;
}

const REDRAW_MS = 500;

/** Resolves when it has ended, for whatever reason. */
export async function runJob(invocation: Invocation, makeJob: (run: JobRun) => Job): Promise<void> {
  const { options } = invocation;
  const isWatched = isOnTerminal(invocation);
  const given = jobLaunchOf(invocation);
  const data = options.has("data-dir") ? given.data : makeThrowawayFolder();
  const stopping = new AbortController();
  const stopped = new Promise((resolve) => stopping.signal.addEventListener("abort", resolve));
  const screen = isWatched ? new ProgressScreen() : undefined;
  let hasEndedByItself = false;
  const run: JobRun = {
    stopsAt: () => host.stopsAt,
    say: (text) => screen ? screen.add([[text]]) : tell(text),
    stop() {
      hasEndedByItself ||= !stopping.signal.aborted;
      stopping.abort();
    },
  };
  using cleanup = new DisposableStack();
  if (data !== given.data) {
    cleanup.defer(() => quietly(SYSTEM_ERROR, () => removeIfPresent(data.path)));
  }
  const job = makeJob(run);
  cleanup.defer(() => job.cleanUp?.());
  const hasTor = !options.has("no-tor");
  const defaults: Partial<Settings> = {
    "tor.private": hasTor && !options.has("public"),
    "tor.onion_only": hasTor,
    "server.port": 0,
    "logging.level": isWatched ? "warn" : "info",
    ...job.defaults,
  };
  const host: Host = new Host(
    makePlan({ ...given, data, defaults, job: job.name, isEphemeral: true }),
  );
  handleSignals({
    host,
    stopping,
    restoreTerminal: () => screen?.close(),
    onAbandon: () => cleanup.dispose(),
  });

  let key: string | undefined;
  let isAnnounced = false;
  const announce = (origin: string): void => {
    const url = origin + (host.plan.settings["inbox.path"] ?? "");
    isAnnounced = true;
    if (screen) screen.add(invitation({ url, key, purpose: job.purpose }, screen.columns));
    else quietly(FAILURE, () => print([url, key].filter(Boolean).join("\n")));
  };
  try {
    await host.start({
      mode: job.mode,
      beforePublishing: (site) => job.prepare?.(site, stopping.signal),
      onStopRequested: run.stop,
      onNewClient: ({ privateKey }) => key = privateKey.reveal(),
      onPublished: (address) => announce(`http://${address}`),
    });
    if (!host.plan.settings["tor.enabled"]) announce(host.status().http.url!);
    await screen?.follow(host.logs, {
      everyMs: REDRAW_MS,
      lines: () => [
        ...isAnnounced ? job.progress() : [],
        ...torLines(host.status(), isAnnounced),
      ],
    });
    await stopped;
  } catch (error) {
    if (error !== stopping.signal.reason) throw error;
  } finally {
    stopping.abort();
    screen?.close();
    const isPatient = hasEndedByItself && job.needsPatience?.();
    if (screen && host.isStarted && (isPatient || host.status().connections > 0)) {
      const { settings } = host.plan;
      const graceSecs = settings[`${hasTor ? "tor" : "server"}.shutdown_grace_secs`];
      const wait = isPatient ? "may finish" : `has ${graceSecs} s to finish`;
      tell(`What is under way ${wait}. Ctrl-C exits at once.`);
    }
    await host.stop({ isPatient });
  }
}

/** A job has an address of its own. From a named site it takes the way into Tor, and the stripping. */
export function jobLaunchOf(invocation: Invocation): Launch {
  const given = launchOf(invocation);
  if (!given.data.name) return given;
  const site = storedPlanOf(given.data);
  if (site.settings["tor.external_listen"]) {
    throw new Failure(
      `Another tor publishes "${given.data.name}", and takes no new address. Use --tor-control.`,
    );
  }
  const { binary, torrc, route } = torOptions(site);
  const control = site.settings["tor.control"] ? portAccessOf(site) : undefined;
  const taken = Object.entries({
    "tor.binary": binary,
    "tor.torrc": torrc,
    "tor.bridges": route.bridges,
    "tor.proxy": route.proxy,
    "tor.control": control?.address,
    "tor.control_password_file": control?.passwordFile,
    "site.strip_metadata": site.settings["site.strip_metadata"],
  }).filter(([, value]) => value !== undefined);
  const overrides = taken.map(([key, value]) => ({ key, value: toToml(value), source: "--site" }));
  return { ...given, overrides: [...overrides, ...given.overrides] };
}

export function isOnTerminal({ options }: Invocation): boolean {
  return !options.has("headless") && Deno.stdout.isTerminal() && Deno.env.get("TERM") !== "dumb";
}

function torLines({ tor, stops_at }: Status, isAnnounced: boolean): string[] {
  const isWell = isAnnounced && (tor.state === "ready" || tor.state === "disabled");
  return [
    ...isWell ? [] : [`Tor: ${describeTorState(tor)}`],
    `Ctrl-C stops${stops_at ? `; it stops by itself ${describeStop(stops_at)}` : ""}.`,
  ];
}

export function describeTransfer(done: number, total: number | undefined): string {
  if (total === undefined) return formatBytes(done);
  return `${total > 0 ? Math.floor(100 * done / total) : 100}%, ${formatBytes(done)} of ${
    formatBytes(total)
  }`;
}
