/** Remembers what was worked out from a site's files, for as long as all of those stay as they are. @module */

import { unsettledMs } from "./disk.ts";
import type { SiteFile, SiteFolder } from "./resolver.ts";

/** Finds another file for the work. The result then also depends on that file, or on its absence. */
export type Consult = (find: (root: SiteFolder) => SiteFile | undefined) => SiteFile | undefined;

export interface Subject {
  readonly key: string;
  readonly file: SiteFile;
  readonly root: SiteFolder;
}

interface Derivation<Result> {
  readonly version: string;
  readonly result: Result;
  readonly weight: number;
  readonly checks: readonly ((root: SiteFolder) => boolean)[];
  /** Finite when a file was read so soon after a write that another could go unseen. */
  readonly expiresAt: number;
  /** The resolver gives a new root whenever it looks at the disk again. */
  checkedAt: SiteFolder;
}

const MAX_WEIGHT = 16 * 1024 * 1024;
const OVERHEAD = 512;
const RECHECK_MS = 200;

export class Derivations<Result> {
  readonly #held = new Map<string, Derivation<Result>>();
  readonly #pending = new Map<string, Promise<Result>>();
  readonly #weigh: (result: Result) => number;
  #weight = 0;

  constructor(weigh: (result: Result) => number) {
    this.#weigh = weigh;
  }

  recall({ key, file, root }: Subject): Result | undefined {
    const held = this.#held.get(key);
    if (held?.version !== file.version) return undefined;
    if (held.expiresAt !== Infinity && Date.now() >= held.expiresAt) return undefined;
    if (held.checkedAt !== root && !held.checks.every((check) => check(root))) return undefined;
    held.checkedAt = root;
    return held.result;
  }

  /** Does the work once for all who ask. Work that fails is tried again by the next. */
  async derive(subject: Subject, work: (consult: Consult) => Promise<Result>): Promise<Result> {
    const key = `${subject.file.version}:${subject.key}`;
    const known = this.recall(subject) ?? this.#pending.get(key);
    if (known) return await known;
    const working = this.#run(subject, work).finally(() => this.#pending.delete(key));
    this.#pending.set(key, working);
    return await working;
  }

  async #run(
    { key, file, root }: Subject,
    work: (consult: Consult) => Promise<Result>,
  ): Promise<Result> {
    const checks: ((root: SiteFolder) => boolean)[] = [];
    let isSettled = unsettledMs(file) === 0;
    const result = await work((find) => {
      const found = find(root);
      const version = found?.version;
      isSettled &&= !found || unsettledMs(found) === 0;
      checks.push((later) => find(later)?.version === version);
      return found;
    });
    const weight = OVERHEAD * (1 + checks.length) + this.#weigh(result);
    const expiresAt = isSettled ? Infinity : Date.now() + RECHECK_MS;
    this.#drop(key);
    for (const oldest of this.#held.keys()) {
      if (this.#weight + weight <= MAX_WEIGHT) break;
      this.#drop(oldest);
    }
    this.#held.set(key, {
      version: file.version,
      result,
      weight,
      checks,
      expiresAt,
      checkedAt: root,
    });
    this.#weight += weight;
    return result;
  }

  #drop(key: string): void {
    this.#weight -= this.#held.get(key)?.weight ?? 0;
    this.#held.delete(key);
  }
}
