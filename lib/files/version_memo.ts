/** Remembers the result of slow work on files, for as long as they stay as they are. @module */

import type { SiteFile } from "./resolver.ts";

const MAX_RESULTS = 4096;

export class VersionMemo<Result> {
  readonly #results = new Map<string, Promise<Result>>();

  /** Work that fails is tried again by the next who asks. */
  get(files: readonly SiteFile[], work: () => Promise<Result>): Promise<Result> {
    const key = files.map(({ version, path, transform }) => `${version}:${transform?.id}:${path}`)
      .join(
        "\0",
      );
    let result = this.#results.get(key);
    if (!result) {
      if (this.#results.size >= MAX_RESULTS) {
        this.#results.delete(this.#results.keys().next().value!);
      }
      this.#results.set(key, result = work());
      result.catch(() => this.#results.delete(key));
    }
    return result;
  }
}
