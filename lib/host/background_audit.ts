/** Looks through the site in the background: how large it is, and what it gives away. @module */

import type { AuditOptions } from "../audit/audit.ts";
import { causeOf } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { counted, shellWord } from "../base/text.ts";
import { sleep } from "../base/time.ts";
import type { Status } from "../observe/status.ts";
import { walkSite } from "../files/walk.ts";
import { fileProblem, isSuspect } from "../files/suspect_files.ts";

type Counts = Omit<Status["site"], "directory">;

/** The first requests go first. */
const START_DELAY_MS = 300;
/** Looked for at any time, and not just by the walk at a start or a reload. */
const USUAL_SUSPECTS = [".htaccess", "_redirects.txt", "_headers.txt"];
const MAX_SUSPECTS = 100;
const ON_METADATA =
  ". Visitors get the metadata of your files; --strip-metadata keeps it from them";
const ON_DOMAIN = ". The site's links leave the onion; --origin keeps them on it";

export class BackgroundAudit implements Disposable {
  counts: Counts = { files: null, bytes: null, findings: null, serious_findings: null };
  readonly #log: Log;
  readonly #examine: (path: string) => Promise<void>;
  #suspects: readonly string[] = [];
  #running = new AbortController();

  /** `examine` is told of each file that may be withheld or left alone. */
  constructor(log: Log, examine: (path: string) => Promise<void>) {
    this.#log = log;
    this.#examine = examine;
  }

  restart(options: AuditOptions): void {
    this.#running.abort();
    const { signal } = this.#running = new AbortController();
    this.#run(options, signal).catch((error) =>
      this.#log.warn(`Could not audit the site: ${causeOf(error)}`)
    );
  }

  /** The problems of the suspect files, as far as those are still there. */
  fileProblems(root: string): string[] {
    const paths = new Set([...USUAL_SUSPECTS, ...this.#suspects]);
    return [...paths].flatMap((path) => fileProblem(root, path) ?? []);
  }

  [Symbol.dispose](): void {
    this.#running.abort();
  }

  async #run(options: AuditOptions, signal: AbortSignal): Promise<void> {
    await sleep(START_DELAY_MS, signal);
    const [size, suspects] = [{ files: 0, bytes: 0 }, [] as string[]];
    for await (const { path, found } of walkSite(options, signal)) {
      if (suspects.length < MAX_SUSPECTS && isSuspect(path)) suspects.push(path);
      if (found.kind !== "file") continue;
      size.files++;
      size.bytes += found.info.size;
    }
    if (signal.aborted) return;
    this.#suspects = suspects;
    this.counts = { ...this.counts, ...size };

    // These are a sixth of the program, which the start need not wait for.
    const { auditSite } = await import("../audit/audit.ts");
    const { METADATA_KINDS } = await import("../audit/remedies.ts");
    const counts = { findings: 0, serious_findings: 0 };
    const flags = new Set<string>();
    for await (const { severity, kind, file } of auditSite(options, signal)) {
      if (signal.aborted) return;
      if (METADATA_KINDS.has(kind) || /^(unreadable|not-rewritten)$/.test(kind)) {
        await this.#examine(file);
      }
      if (METADATA_KINDS.has(kind) && severity === "serious") flags.add(ON_METADATA);
      if (kind === "built-for-domain") flags.add(ON_DOMAIN);
      counts.findings++;
      if (severity === "serious") counts.serious_findings++;
    }
    if (signal.aborted) return;
    this.counts = { ...size, ...counts };
    const advice = counts.findings > 0
      ? `, ${counts.serious_findings} serious. See "${
        ["onionhost audit", ...auditWords(options)].join(" ")
      }"${[...flags].join("")}`
      : "";
    this.#log[counts.serious_findings > 0 ? "warn" : "info"](
      `Audit: ${counted(counts.findings, "finding")}${advice}`,
    );
  }
}

/** What the command needs in order to count as this run did. */
function auditWords({ origins = [], stripsMetadata }: AuditOptions): string[] {
  const words = origins.flatMap((origin) => ["--origin", shellWord(origin)]);
  return stripsMetadata ? [...words, "--strip-metadata"] : words;
}
