/** The questions that tor is asked every few seconds. @module */

import type { ControlPort } from "../control/control_port.ts";
import type { Checkup } from "./health.ts";

export async function checkUp(control: ControlPort): Promise<Checkup> {
  const [relays, circuits, bytesRead, time, consensusTime, consensusEnd] = await Promise.all([
    control.getInfo("orconn-status"),
    control.getInfo("circuit-status"),
    control.getInfo("traffic/read"),
    control.getInfo("current-time/utc"),
    // tor refuses this while it has no consensus.
    control.getInfo("consensus/valid-after").catch(() => undefined),
    control.getInfo("consensus/valid-until").catch(() => undefined),
  ]);
  return {
    openConnections: relays.match(/ CONNECTED$/gm)?.length ?? 0,
    pendingConnections: relays.match(/ LAUNCHED$/gm)?.length ?? 0,
    bytesRead: Number(bytesRead),
    introCircuits: circuits.match(/^\d+(?= .*HS_STATE=HSSI_ESTABLISHED)/gm) ?? [],
    isBuildingIntros: circuits.includes("PURPOSE=HS_SERVICE_INTRO HS_STATE=HSSI_CONNECTING"),
    hasVisitors: circuits.includes("HS_STATE=HSSR_JOINED"),
    consensusAgeSecs: consensusTime ? secondsOf(time) - secondsOf(consensusTime) : undefined,
    consensus: consensusTime && consensusEnd
      ? { id: consensusTime, lifetimeSecs: secondsOf(consensusEnd) - secondsOf(consensusTime) }
      : undefined,
  };
}

function secondsOf(utcTime: string): number {
  return Date.parse(`${utcTime.replace(" ", "T")}Z`) / 1000;
}
