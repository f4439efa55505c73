/** The `Date` of a listener's replies. @module */

import type { ListenerName } from "../http/visit.ts";

const MINUTE_MS = 60_000;

/** Returns a function that gives the header's value now. */
export function clockFor(listener: ListenerName): () => string {
  return listener === "onion" ? blurredClock(Date.now) : exactClock();
}

/**
 * Whole minutes, each of which starts at a newly drawn moment. The drift of a clock identifies a
 * machine, and would show in the moment at which a punctual date changes.
 */
export function blurredClock(now: () => number): () => string {
  let minute = NaN;
  let turnsAt = 0;
  let before = "";
  let after = "";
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
    if (now !== second) {
      second = now;
      date = new Date(now * 1000).toUTCString();
    }
    return date;
  };
}
