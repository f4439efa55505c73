/** Visits everything in a site, without holding up its requests. @module */

import { type Log, SILENT } from "../base/log.ts";
import { pacer } from "../base/time.ts";
import { type Found, Resolver, type ResolverOptions, type SiteFolder } from "./resolver.ts";

export interface Walked {
  /** The path is from the root, with forward slashes. */
  readonly path: string;
  readonly name: string;
  readonly found: Found;
}

/** Yields each name with what a visitor would find there. Links that loop are walked once. */
export async function* walkSite(
  options: ResolverOptions & { readonly log?: Log },
  signal?: AbortSignal,
): AsyncGenerator<Walked> {
  const resolver = new Resolver(options, options.log ?? SILENT);
  const root = resolver.root();
  const waiting: [prefix: string, SiteFolder][] = root ? [["", root]] : [];
  const seen = new Set([root?.path]);
  const pause = pacer();
  for (const [prefix, folder] of waiting) {
    const entries = options.only
      ? [...options.only]
      : await Array.fromAsync(Deno.readDir(folder.path), ({ name }) => name).catch(
        () => [],
      );
    for (const name of entries.sort()) {
      await pause();
      if (signal?.aborted) return;
      const found = resolver.look(folder, name);
      yield { path: prefix + name, name, found };
      if (found.kind !== "folder" || seen.has(found.path)) continue;
      seen.add(found.path);
      waiting.push([`${prefix}${name}/`, found]);
    }
  }
}
