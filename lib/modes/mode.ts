/** What every kind of content has in common. @module */

import type { Log } from "../base/log.ts";
import type { Part } from "../base/part.ts";
import type { SitePlan } from "../config/plan.ts";
import type { RuleSet } from "../files/rule_files.ts";
import type { Scratch } from "../files/scratch.ts";
import type { Answer } from "../http/answer.ts";
import type { Filter, Handler } from "../http/handler.ts";
import type { Visit } from "../http/visit.ts";
import type { ModeStatus } from "../observe/status.ts";

export interface Mode extends Part<SitePlan> {
  /** Answers what is this mode's own, and leaves the rest to the next mode. */
  readonly handle: Handler;
  /** It stands before the site's filters, and so sees the bytes that they let through. */
  readonly watch?: Filter;
  /** Answers what no mode has taken. */
  readonly fallback?: Handler;
  /** Whether it has something at this path, so that nothing of ours may stand there. */
  covers?(path: string): boolean;
  /** Returns the site's rules as they are now, if this mode is where they come from. */
  rules?(): RuleSet | undefined;
  /** Whether it can answer at all. */
  isAvailable?(): boolean;
  /** Reading one of its answers has failed, so what it remembers may be out of date. */
  refresh?(): void;
  /** Whether the request must stay out of the logs and the top paths. */
  isConfidential?(visit: Visit): boolean;
  status?(): Partial<ModeStatus>;
  /** Begins nothing new, and resolves once what is under way has ended. */
  windDown?(): Promise<void>;
  /** Returns the owner's page for an error of ours. */
  errorPage?(status: number): Answer | undefined;
}

/** What a mode is given of the site that it is part of. */
export interface SiteContext {
  readonly log: Log;
  readonly scratch?: Scratch;
  /** It aborts when the site stops. */
  readonly closing?: AbortSignal;
  /** Returns the site's rules as they are now. */
  readonly rules: () => RuleSet | undefined;
  /** Whether the site's folder has a page or a file at this path. */
  readonly hasFile: (path: string) => boolean;
  /** Answers with the bytes that a visitor would get, before compression and ranges. */
  readonly preview: Handler;
}
