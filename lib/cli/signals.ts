/** What signals and crashes do to a running instance. @module */

import { IS_WINDOWS } from "../base/paths.ts";
import { sleep } from "../base/time.ts";
import type { Host } from "../host/host.ts";
import { watchTerminal } from "./job_control.ts";
import { STOP_SIGNALS } from "./output.ts";

export interface SignalHooks {
  readonly host: Host;
  readonly stopping: AbortController;
  /** Leaves the terminal fit for use. It may be called more than once. */
  readonly restoreTerminal: () => void;
  /** Does the last things before an exit that cannot wait. */
  readonly onAbandon?: () => void;
  readonly onResize?: () => void;
}

const HANG_UP_MS = 1000;

export function handleSignals(
  { host, stopping, restoreTerminal, onAbandon, onResize }: SignalHooks,
): void {
  const abandon = (): void => {
    restoreTerminal();
    host.abandon();
    onAbandon?.();
  };
  const exitNow = (): never => (abandon(), Deno.exit(1));
  let wasSignalled = false;
  for (const signal of STOP_SIGNALS) {
    Deno.addSignalListener(signal, () => {
      if (wasSignalled) exitNow();
      wasSignalled = true;
      stopping.abort();
    });
  }
  // These come before the runtime prints the error, so it is printed on a terminal that works.
  for (const crash of ["error", "unhandledrejection"]) addEventListener(crash, abandon);
  addEventListener("unload", restoreTerminal);
  if (IS_WINDOWS) return;
  const isTerminalGone = watchTerminal();
  Deno.addSignalListener("SIGHUP", async () => {
    if (!isTerminalGone() && host.isStarted && !stopping.signal.aborted) host.reload();
    // A shell that exits sends the signal just before its terminal closes.
    if (!isTerminalGone()) await sleep(HANG_UP_MS, stopping.signal);
    if (isTerminalGone()) stopping.abort();
  });
  Deno.addSignalListener("SIGQUIT", exitNow);
  if (onResize) Deno.addSignalListener("SIGWINCH", onResize);
}
