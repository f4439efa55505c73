/**
 * Waits for tor to deliver what it has taken from us. It drops all of that when it exits.
 * @module
 */

import { sleep, within } from "../../base/time.ts";
import type { ControlPort } from "./control_port.ts";

/** tor reports each circuit's traffic once a second, and a visitor acknowledges each 50 kB. */
export const QUIET_MS = 3000;
const STEP_MS = 100;

export interface FlushLimits {
  readonly limitMs: number;
  readonly quietMs?: number;
}

/** These limits are for a download that must arrive. They see a circuit move at 2 kB/s. */
export const PATIENT_FLUSH: FlushLimits = { limitMs: 600_000, quietMs: 25_000 };

/**
 * Resolves once the visitors' circuits are closed or quiet, or after `limitMs`. `label` picks one
 * service of a tor that has others.
 */
export async function untilDelivered(
  control: ControlPort,
  { limitMs, quietMs = QUIET_MS }: FlushLimits,
  label = "",
): Promise<void> {
  const endsAt = performance.now() + limitMs;
  // A frozen tor answers nothing, and delivers nothing either.
  const list = await within(Math.min(limitMs, quietMs), control.getInfo("circuit-status"));
  const circuits = new Set(
    list?.match(new RegExp(`^\\d+(?= .*HS_STATE=HSSR_JOINED.*${label})`, "gm")),
  );
  if (circuits.size === 0) return;

  let movedAt = performance.now();
  control.onEvent = ({ words: [kind, id, state], fields }) => {
    if (kind === "CIRC" && (state === "CLOSED" || state === "FAILED")) circuits.delete(id!);
    if (kind === "CIRC_BW" && circuits.has(fields.get("ID")!)) movedAt = performance.now();
  };
  control.send("SETEVENTS CIRC CIRC_BW").catch(() => circuits.clear());
  while (circuits.size > 0 && performance.now() < Math.min(endsAt, movedAt + quietMs)) {
    await sleep(STEP_MS);
  }
}
