/** Reports what in a site could identify its owner or its visitors. It changes nothing. @module */

import { Buffer } from "node:buffer";
import { causeOf } from "../base/errors.ts";
import { pacer } from "../base/time.ts";
import { ARTI_KEY_FILE } from "../onion/arti_key.ts";
import { SECRET_FILE } from "../onion/tor_key.ts";
import { OpenFile } from "../site/paths/disk.ts";
import type { ResolverOptions, SiteFile } from "../site/paths/resolver.ts";
import { type Walked, walkSite } from "../site/paths/walk.ts";
import { mediaTypeOf } from "../site/reply/media_types.ts";
import { auditOfficeZip, PDF_SCANNERS, scanOldOffice, scanRtf } from "./documents.ts";
import { auditTiff, MEDIA_SCANNERS, scanXmp } from "./media.ts";
import { scanManifest, scanMarkup, scanScript, scanStyle, scanXml } from "./resources.ts";
import {
  Feed,
  type FindingKind,
  type Found,
  type Hit,
  type Scanner,
  type Severity,
} from "./scanning.ts";
import { scanPrivateKeys, SOURCE_MAP, TRACE_SCANNERS } from "./traces.ts";

export interface Finding {
  /** From the site's root, with forward slashes. */
  readonly file: string;
  /** Null for a whole file, and within a binary one. */
  readonly line: number | null;
  readonly severity: Severity;
  readonly kind: FindingKind;
  readonly message: string;
}

export interface AuditOptions extends ResolverOptions {
  /** The site's own names, from which a page may load. */
  readonly ownHosts: readonly string[];
}

type Located = Found & { readonly line?: number };

const SNIFFED_BYTES = 4096;
/** Photos and videos keep their metadata at one end, so the middle is not read. */
const MEDIA_END_BYTES = 512 * 1024;
const MAX_FINDINGS_PER_FILE = 200;

const TOOL_STATE =
  /^\.(git|hg|svn|bzr|ssh|gnupg|aws|idea|vscode|env(\..*)?|DS_Store|htpasswd|netrc|npmrc|\w*_history|.*\.sw[a-p])$/;
const BACKUP =
  /(~|\.(bak|backup|old|orig|rej|save|sw[op]|tmp|kdbx))$|^#.*#$|^(Thumbs\.db|desktop\.ini)$|\b(backup|dump)s?(?![a-z])[^/]*\.(sql|zip|tar|tgz|gz|7z)$/i;

export async function* auditSite(
  options: AuditOptions,
  signal?: AbortSignal,
): AsyncGenerator<Finding> {
  let skipped: string | undefined;
  for await (const walked of walkSite(options, signal)) {
    const { path, name, found } = walked;
    if (skipped && path.startsWith(skipped)) continue;
    if (found.kind === "folder" && TOOL_STATE.test(name)) skipped = `${path}/`;
    const hits = [
      ...judgeName(walked),
      ...found.kind === "file" ? await auditFile(found, { name, signal }) : [],
    ];
    const seen = new Set<string>();
    for (const { line = null, severity, kind, message, host } of hits) {
      // A home folder shows once for a file, since a pasted session has it on every line.
      const key = kind === "home-path" ? message : line + message;
      if (seen.has(key) || options.ownHosts.some((own) => `.${host}`.endsWith(`.${own}`))) continue;
      seen.add(key);
      yield { file: path, line, severity, kind, message };
    }
  }
}

function judgeName({ name, found }: Walked): Located[] {
  const isServed = found.kind === "file" || found.kind === "folder";
  if (name === SECRET_FILE || name === ARTI_KEY_FILE) {
    return [{
      severity: "serious",
      kind: "private-key",
      message: "an onion's secret key. It is not served, but move it out of the site",
    }];
  }
  if (TOOL_STATE.test(name)) {
    const advice = isServed
      ? "which anyone can download. Remove it"
      : "not served here. Remove it before the folder goes elsewhere";
    return [{
      severity: isServed ? "serious" : "warning",
      kind: "leftover",
      message: `a tool's own files, ${advice}`,
    }];
  }
  if (found.kind !== "file") return [];
  if (/\.(m?js|css)\.map$/i.test(name)) {
    return [{ severity: "warning", kind: "source-map", message: SOURCE_MAP }];
  }
  return BACKUP.test(name)
    ? [{
      severity: "warning",
      kind: "leftover",
      message: "a backup or a leftover, which anyone can download. Remove it",
    }]
    : [];
}

async function auditFile(
  file: SiteFile,
  { name, signal }: { name: string; signal?: AbortSignal },
): Promise<Located[]> {
  const { size } = file.info;
  try {
    using open = await OpenFile.open(file);
    const start = latin1(await open.read(0, Math.min(size, SNIFFED_BYTES)));
    const type = mediaTypeOf(name).name;
    if (start.startsWith("PK\x03\x04")) return await auditOfficeZip(open, size);

    const encoding = /^\xff\xfe.\0/s.test(start)
      ? "utf-16le"
      : start.startsWith("\xfe\xff\0")
      ? "utf-16be"
      : "utf-8";
    const isPdf = start.includes("%PDF-") &&
      (start.startsWith("%PDF-") || type === "application/pdf");
    const whole = [{ start: 0, end: size }];
    if (!isPdf && (encoding !== "utf-8" || !start.includes("\0"))) {
      const decoder = new TextDecoder(encoding);
      const decode = (bytes: Uint8Array): string => decoder.decode(bytes, { stream: true });
      return await scan(open.chunks(whole), {
        scanners: [...scannersFor(name, type), ...TRACE_SCANNERS],
        decode,
        signal,
      });
    }

    const isOldOffice = start.startsWith("\xd0\xcf\x11\xe0");
    const scanners = isPdf
      ? PDF_SCANNERS
      : isOldOffice
      ? [scanOldOffice]
      : [...MEDIA_SCANNERS, scanPrivateKeys];
    const ends = [{ start: 0, end: MEDIA_END_BYTES }, { start: size - MEDIA_END_BYTES, end: size }];
    const parts = isPdf || isOldOffice || size <= 2 * MEDIA_END_BYTES ? whole : ends;
    const hits = await scan(open.chunks(parts), { scanners, decode: latin1, signal });
    const isTiff = /^(II\*\0|MM\0\*)[^]{4}/.test(start);
    return [...isTiff ? await auditTiff(open, size) : [], ...hits].map((hit) => ({
      ...hit,
      line: undefined,
    }));
  } catch (error) {
    return [{
      severity: "warning",
      kind: "unreadable",
      message: `could not be checked: ${causeOf(error)}`,
    }];
  }
}

function scannersFor(name: string, type: string): Scanner[] {
  if (/\.xmp$/i.test(name)) return [scanXmp];
  if (/\.rtf$/i.test(name)) return [scanRtf];
  if (/\.webmanifest$|^manifest\.json$/i.test(name)) return [scanManifest];
  if (type.includes("svg")) return [scanMarkup, scanXml, scanXmp];
  if (type.includes("html")) return [scanMarkup];
  // A feed's author is no metadata: the owner shows it on purpose.
  if (type.includes("xml")) return [scanXml];
  return type === "text/css" ? [scanStyle] : type === "text/javascript" ? [scanScript] : [];
}

async function scan(
  chunks: AsyncIterable<Uint8Array>,
  { scanners, decode, signal }: {
    scanners: readonly Scanner[];
    decode: (bytes: Uint8Array) => string;
    signal?: AbortSignal;
  },
): Promise<Located[]> {
  const feeds = scanners.map((scanner) => new Feed(scanner));
  const hits: (Hit & { line: number })[] = [];
  const pause = pacer();
  for await (const chunk of chunks) {
    const text = decode(chunk);
    for (const feed of feeds) {
      hits.push(...feed.push(text, false).slice(0, MAX_FINDINGS_PER_FILE));
      await pause();
    }
    if (
      signal?.aborted ||
      hits.filter(({ severity }) => severity === "serious").length >= MAX_FINDINGS_PER_FILE
    ) break;
    // Warnings must not crowd out a serious finding further on.
    if (hits.length > 4 * MAX_FINDINGS_PER_FILE) {
      hits.sort(seriousFirst).length = MAX_FINDINGS_PER_FILE;
    }
  }
  for (const feed of feeds) hits.push(...feed.push("", true).slice(0, MAX_FINDINGS_PER_FILE));
  return hits.sort(seriousFirst).slice(0, MAX_FINDINGS_PER_FILE).sort((left, right) =>
    left.line - right.line
  );
}

function seriousFirst(left: Hit, right: Hit): number {
  return Number(right.severity === "serious") - Number(left.severity === "serious");
}

function latin1(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("latin1");
}
