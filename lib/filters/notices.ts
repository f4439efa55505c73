/** The bodies that a filter withheld or left alone, which the owner must hear of. @module */

import type { Problem } from "../base/part.ts";
import { versionAt } from "../base/paths.ts";
import type { SiteFile } from "../files/resolver.ts";

const MAX_NOTICES = 1000;
/** An app's body cannot be looked at again, so its notice stands for this long. */
const UPSTREAM_NOTICE_MS = 10 * 60_000;

export class Notices {
  readonly #byPath = new Map<string, { problem: Problem; isCurrent: () => boolean }>();

  /** The notice for a file stands until that file changes. */
  add(problem: Problem, { path, file }: { path: string; file?: SiteFile }): void {
    const endsAt = performance.now() + UPSTREAM_NOTICE_MS;
    const isCurrent = (): boolean =>
      file ? versionAt(file.path) === file.version : performance.now() < endsAt;
    if (this.#byPath.size < MAX_NOTICES) this.#byPath.set(path, { problem, isCurrent });
  }

  remove(kind: Problem["kind"], path: string): void {
    if (this.#byPath.get(path)?.problem.kind === kind) this.#byPath.delete(path);
  }

  *problems(): Generator<Problem> {
    for (const [path, { problem, isCurrent }] of this.#byPath) {
      if (isCurrent()) yield problem;
      else this.#byPath.delete(path);
    }
  }
}
