/** What a gate reports of its traffic. @module */

import type { ListenerName, Visit } from "../http/visit.ts";

export const REFUSALS = [
  "listener_full",
  "client_full",
  "rate",
  "timeout",
  "host",
  "malformed",
] as const;
export type Refusal = typeof REFUSALS[number];

export interface Observer {
  /** `bytes` counts the body that was sent. */
  answered(visit: Visit, status: number, bytes: number): void;
  /** Counts a body's bytes as they leave, so that a long download shows while it lasts. */
  sent(listener: ListenerName, bytes: number): void;
  refused(listener: ListenerName, why: Refusal): void;
}

export const NO_OBSERVER: Observer = { answered: () => {}, sent: () => {}, refused: () => {} };
