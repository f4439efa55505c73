/** The last word on a reply's headers: its date, and what the onion side never shows. @module */

import type { HeaderList } from "../http/http.ts";
import type { ListenerName } from "../http/visit.ts";

export interface FinalHeaders {
  /** The headers that may go out, without `Date`. */
  filter(headers: HeaderList): HeaderList;
  date(): string;
}

const MINUTE_MS = 60_000;
/** `Alt-Svc` would send a visitor's browser to another host. */
const NEVER_ON_THE_ONION =
  /^(date|server|last-modified|strict-transport-security|onion-location|alt-svc)$/;

export function finalHeadersFor(listener: ListenerName): FinalHeaders {
  return listener === "onion"
    ? { filter: onionHeaders, date: blurredClock(Date.now) }
    : { filter: (headers) => headers.filter(([name]) => name !== "date"), date: exactClock() };
}

function onionHeaders(headers: HeaderList): HeaderList {
  return headers.flatMap(([name, value]) => {
    if (NEVER_ON_THE_ONION.test(name)) return [];
    if (!name.startsWith("content-security-policy")) return [[name, value]];
    // It would turn every link into https://, which the onion does not serve.
    const policy = value.replace(
      /(^|[;,])\s*upgrade-insecure-requests\b[^;,]*/gi,
      (_, mark) => mark === "," ? mark : "",
    )
      .replace(/^[;,\s]+/, "");
    return policy ? [[name, policy]] : [];
  });
}

/**
 * Whole minutes, each of which starts at a newly drawn moment. The drift of a clock identifies a
 * machine, and would show in the moment at which a punctual date changes.
 */
export function blurredClock(now: () => number): () => string {
  let minute = NaN;
  let turnsAt = 0;
  let [before, after] = ["", ""];
  return () => {
    const time = now();
    if (Math.floor(time / MINUTE_MS) !== minute) {
      minute = Math.floor(time / MINUTE_MS);
      turnsAt = (minute + crypto.getRandomValues(new Uint32Array(1))[0]! / 2 ** 32) * MINUTE_MS;
      before = new Date((minute - 1) * MINUTE_MS).toUTCString();
      after = new Date(minute * MINUTE_MS).toUTCString();
    }
    return time < turnsAt ? before : after;
  };
}

function exactClock(): () => string {
  let second = NaN;
  let date = "";
  return () => {
    const now = Math.floor(Date.now() / 1000);
    if (now !== second) [second, date] = [now, new Date(now * 1000).toUTCString()];
    return date;
  };
}
