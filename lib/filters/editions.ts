/** Decides what is sent for a file: its own bytes, an edition of it, or nothing. @module */

import { createHash } from "node:crypto";
import { lengthOf, type Part } from "../base/long_body.ts";
import { versionAt } from "../base/paths.ts";
import { type Consult, Derivations, type Subject } from "../files/derivations.ts";
import { waitUntilSettled } from "../files/disk.ts";
import type { SiteFile, SiteFolder } from "../files/resolver.ts";
import { encodePath } from "../http/target.ts";
import { mediaTypeOf } from "../http/media_types.ts";
import type { Audience } from "./shared_headers.ts";
import { MAX_REWRITTEN_BYTES, syntaxOf, TOO_LARGE } from "../http/links.ts";
import type { Origins } from "../http/origins.ts";
import { Rewriter, type RewriterParts } from "./rewriting/rewriter.ts";
import type { FileRoute, Router } from "../modes/folder/router.ts";

/** With neither, the file may go as it is. */
export interface Verdict {
  /** What to send in its place. */
  readonly parts?: readonly Part[];
  /** Why it must not be sent, and the remedy. */
  readonly withheld?: string;
}

/** Looks for metadata. `path` is the file's from the site's root. */
export type Inspect = (file: SiteFile, path: string) => Promise<Verdict>;

export interface Outcome {
  /** Undefined when it is withheld. */
  readonly file: SiteFile | undefined;
  /** Values for `Link`: what a page will need, and a browser would find late. */
  readonly preloads?: readonly string[];
}

export interface EditionParts {
  readonly router: Router;
  /** Unset when metadata is served as it is. */
  readonly inspect: Inspect | undefined;
  readonly origins: Origins | undefined;
  /** The file that a request would get as it is, by the site's rules. */
  readonly fileFor: (target: string, occasion: Occasion) => FileRoute | undefined;
}

/** Who asks, and the site as it stands. */
export interface Occasion {
  readonly root: SiteFolder;
  readonly audience: Audience;
  /** For a page that is to get shortcuts. `folder` is its folder's path, as the browser has it. */
  readonly page?: NonNullable<RewriterParts["page"]> & { readonly folder: string };
}

const MAX_NOTICES = 1000;
const PART_OVERHEAD = 64;

export class Editions {
  readonly #parts: EditionParts;
  readonly #outcomes = new Derivations<Outcome>(weigh);
  readonly #notices = new Map<string, { file: SiteFile; text: string }>();

  constructor(parts: EditionParts) {
    this.#parts = parts;
  }

  /** Undefined when there is work to do first. */
  recall(route: FileRoute, occasion: Occasion): Outcome | undefined {
    const subject = this.#subject(route, occasion);
    return subject ? this.#outcomes.recall(subject) : route;
  }

  async prepare(route: FileRoute, occasion: Occasion): Promise<Outcome> {
    const subject = this.#subject(route, occasion);
    return subject
      ? await this.#outcomes.derive(
        subject,
        (consult) => this.#work(route, { ...occasion, consult }),
      )
      : route;
  }

  /** The files that were withheld or left alone, as far as they are unchanged since. */
  *problems(): Generator<string> {
    for (const [path, { file, text }] of this.#notices) {
      if (versionAt(file.path) === file.version) yield `"${path}" ${text}`;
      else this.#notices.delete(path);
    }
  }

  #subject({ file, names }: FileRoute, { root, audience, page }: Occasion): Subject | undefined {
    const isRewritten = page !== undefined || this.#isMirrored(names.at(-1)!, audience);
    if (!isRewritten && !this.#parts.inspect) return undefined;
    const variant = isRewritten ? `${audience.id} ${JSON.stringify(page)}` : "";
    return { key: `${variant}\0${names.join("/")}`, file, root };
  }

  #isMirrored(name: string, { onion }: Audience): boolean {
    return onion !== undefined && this.#parts.origins !== undefined &&
      syntaxOf(name, mediaTypeOf(name)) !== undefined;
  }

  async #work(
    { file, names }: FileRoute,
    { audience, page, consult }: Occasion & { consult: Consult },
  ): Promise<Outcome> {
    const { router, inspect, origins, fileFor } = this.#parts;
    const path = names.join("/");
    const note = (text: string): void => {
      if (this.#notices.size < MAX_NOTICES) this.#notices.set(path, { file, text });
    };
    if (inspect) {
      // The parts of one version would be wrong for the next.
      await waitUntilSettled(file);
      const { parts, withheld } = await inspect(file, path);
      if (withheld) return note(`is withheld from visitors: ${withheld}`), { file: undefined };
      if (parts) return { file: withEdition(file, parts) };
    }
    const isMirrored = this.#isMirrored(names.at(-1)!, audience);
    if (!isMirrored && !page) return { file };
    if (file.info.size > MAX_REWRITTEN_BYTES) {
      if (isMirrored) note(TOO_LARGE);
      return { file };
    }
    const rewriter = new Rewriter({
      url: new URL(`http://${audience.onion}${page?.folder ?? encodePath(names)}`),
      origins,
      page,
      find: (wanted) => consult((root) => router.fileAt(root, wanted)?.file),
      fetch: (target) => {
        let route: FileRoute | undefined;
        consult((root) => (route = fileFor(target, { root, audience }))?.file);
        return route;
      },
    });
    const { parts, preloads } = await rewriter.rewrite({ file, names });
    return { file: parts ? withEdition(file, parts) : file, preloads };
  }
}

function withEdition(file: SiteFile, parts: readonly Part[]): SiteFile {
  const digest = createHash("sha256").update(file.path);
  for (const part of parts) {
    digest.update("end" in part ? `\0${part.start}-${part.end}${part.isBlank}` : part);
  }
  return { ...file, edition: { id: digest.digest("hex"), parts, size: lengthOf(parts) } };
}

function weigh({ file }: Outcome): number {
  const parts = file?.edition?.parts ?? [];
  return PART_OVERHEAD * parts.length +
    lengthOf([...new Set(parts)].filter((part) => !("end" in part)));
}
