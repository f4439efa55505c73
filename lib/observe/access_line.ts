/** A request as one line of text, in which nothing that a visitor sent can do harm. @module */

import { shortenAddresses } from "../base/text.ts";
import { pathOf } from "../http/target.ts";
import type { Visit } from "../http/visit.ts";

export interface Served {
  readonly visit: Visit;
  readonly status: number;
  readonly bytes: number;
}

/** Together these keep a line within the 4 KiB that log readers take. */
const MAX_PATH = 1024;
const MAX_HEADER = 512;
const UNSAFE = /[^ !#-[\]-~]/;

let stampSecond = NaN;
let stamp = "";
let lastAgent = "";
let lastAgentEscaped = "";

/** Apache's Combined format, in UTC. */
export function combinedLine({ visit: { head, client, protocol }, status, bytes }: Served): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== stampSecond) {
    const [, day, month, year, time] = new Date(second * 1000).toUTCString().split(" ");
    stampSecond = second;
    stamp = ` - - [${day}/${month}/${year}:${time} +0000] "`;
  }
  const referer = head.headers.get("referer");
  const agent = head.headers.get("user-agent");
  return `${client.address}${stamp}${escaped(head.method, 16)} ${
    escaped(pathOf(head.target), MAX_PATH)
  } ` +
    `${protocol}" ${status} ${bytes} "${referer ? escaped(pathOf(referer), MAX_HEADER) : "-"}" ` +
    `"${agent ? escapedAgent(agent) : "-"}"\n`;
}

export function jsonLine({ visit, status, bytes }: Served): string {
  const { head } = visit;
  const referer = head.headers.get("referer");
  const agent = head.headers.get("user-agent");
  return JSON.stringify({
    time: new Date().toISOString(),
    listener: visit.listener,
    client: visit.client.address,
    method: escaped(head.method, 16),
    path: escaped(pathOf(head.target), MAX_PATH),
    protocol: visit.protocol,
    status,
    bytes,
    duration_ms: Math.round((performance.now() - visit.startedAt) * 100) / 100,
    referer: referer ? escaped(pathOf(referer), MAX_HEADER) : null,
    user_agent: agent ? escapedAgent(agent) : null,
  }) + "\n";
}

/** The short form, for a terminal. */
export function briefLine({ visit: { head, client }, status, bytes }: Served): string {
  return `${client.address} "${escaped(head.method, 16)} ${
    escaped(pathOf(head.target), MAX_PATH)
  }" ${status} ${bytes}`;
}

/** The costliest field to check, and nearly always the same as in the line before. */
function escapedAgent(agent: string): string {
  if (agent !== lastAgent) {
    lastAgent = agent;
    lastAgentEscaped = escaped(agent, MAX_HEADER);
  }
  return lastAgentEscaped;
}

function escaped(text: string, limit: number): string {
  const short = shortenAddresses(text);
  if (short.length <= limit && !UNSAFE.test(short)) return short;
  return short.slice(0, limit)
    .replace(
      new RegExp(UNSAFE, "g"),
      (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, "0")}`,
    )
    .slice(0, limit).replace(/\\[^\\]{0,2}$/, "");
}
