/** Tar archives: it writes POSIX's form, and also reads GNU's. @module */

import { type Bytes, concat, type FileTree, latin1, utf8 } from "../base/bytes.ts";
import { Failure } from "../base/errors.ts";
import { Damaged, Span } from "./span.ts";

const BLOCK = 512;
export const TAR_END: Uint8Array = new Uint8Array(2 * BLOCK);

type Field = readonly [offset: number, length: number];
const FIELDS = {
  name: [0, 100],
  mode: [100, 8],
  ownerId: [108, 8],
  groupId: [116, 8],
  size: [124, 12],
  time: [136, 12],
  checksum: [148, 8],
  type: [156, 1],
  link: [157, 100],
  magic: [257, 8],
  owner: [265, 32],
  group: [297, 32],
  prefix: [345, 155],
} as const satisfies Record<string, Field>;

const FILE = "0";
const FOLDER = "5";
const PAX = "x";
const PAX_GLOBAL = "g";
const GNU_LONG_NAME = "L";
const GNU_LONG_LINK = "K";
const MAX_EXTENSION_BYTES = 1024 * 1024;
const MAX_OCTAL_SIZE = 8 ** 11 - 1;

/** The names have a character for each byte, since their encoding is the writer's own. */
export interface TarHeader {
  readonly name: string;
  readonly link: string;
  readonly type: string;
  readonly mode: number;
  readonly time: number;
}

export interface TarMember extends TarHeader {
  /** The name, read as UTF-8. */
  readonly path: string;
  /** The names of its user and its group, as far as it has any. */
  readonly owners: readonly string[];
  /** Whether it has an owner's number, or any extension but a long name. */
  readonly hasAttributes: boolean;
  readonly content: Span;
}

export function isTar(bytes: Uint8Array): boolean {
  return textIn(Span.of(bytes), FIELDS.magic).startsWith("ustar");
}

/** The archive has private modes, and no owner or time. */
export function writeTar(files: FileTree): Bytes {
  const blocks = [...files].flatMap(([path, content]) => {
    const bytes = typeof content === "string" ? utf8(content) : content;
    const isFolder = path.endsWith("/");
    const header = tarHeader({
      name: Buffer.from(path).toString("latin1"),
      link: "",
      type: isFolder ? FOLDER : FILE,
      mode: isFolder ? 0o700 : 0o600,
      // GNU tar warns of a time of 0.
      time: 1,
      size: bytes.length,
    });
    return [header, bytes, tarPadding(bytes.length)];
  });
  return concat([...blocks, TAR_END]);
}

/** Returns every entry by its path. A folder, a link or a device has no bytes. */
export function readTar(archive: Bytes): Map<string, Bytes> {
  try {
    return new Map(
      tarMembers(Span.of(archive), { needsEnd: true }).map(({ path, content }) => [
        path.split(/[/\\]/).filter((part) => !/^\.?$/.test(part)).join("/"),
        archive.subarray(content.start, content.end),
      ]),
    );
  } catch (cause) {
    throw new Failure("the archive in it is damaged or cut short", { cause });
  }
}

export function* tarMembers(file: Span, { needsEnd = false } = {}): Generator<TarMember> {
  let extended = new Map<string, string>();
  let hasGlobal = false;
  for (let at = 0; needsEnd || at < file.size;) {
    const bytes = file.bytes(at, BLOCK);
    if (bytes.length === BLOCK && bytes.every((byte) => byte === 0)) return;
    const header = Span.of(bytes);
    const text = (field: Field): string => textIn(header, field);
    if (bytes.length < BLOCK || numberIn(header, FIELDS.checksum) !== checksumOf(bytes)) {
      throw new Damaged("a header in it is damaged");
    }
    const type = text(FIELDS.type) || FILE;
    const isExtension = [PAX, PAX_GLOBAL, GNU_LONG_NAME, GNU_LONG_LINK].includes(type);
    const stated = Number((!isExtension && extended.get("size")) || numberIn(header, FIELDS.size));
    const size = /[1-6]/.test(type) ? 0 : stated;
    const content = file.slice(at + BLOCK, size);
    if (content.size !== size || !Number.isInteger(size)) throw new Damaged("it is cut short");
    at += BLOCK + size + tarPadding(size).length;
    if (isExtension) {
      const value = content.text(0, MAX_EXTENSION_BYTES);
      if (type === PAX) extended = new Map([...extended, ...paxRecords(value)]);
      else if (type === PAX_GLOBAL) hasGlobal = true;
      else extended.set(type === GNU_LONG_NAME ? "path" : "linkpath", value.split("\0")[0]!);
      continue;
    }
    const prefix = text(FIELDS.magic) === "ustar" ? text(FIELDS.prefix) : "";
    const name = extended.get("path") ?? (prefix && `${prefix}/`) + text(FIELDS.name);
    yield {
      name,
      path: Buffer.from(name, "latin1").toString(),
      link: extended.get("linkpath") ?? text(FIELDS.link),
      type: extended.keys().some((key) => key.startsWith("GNU.sparse")) ? "S" : type,
      mode: numberIn(header, FIELDS.mode),
      time: numberIn(header, FIELDS.time),
      owners: [
        extended.get("uname") ?? text(FIELDS.owner),
        extended.get("gname") ?? text(FIELDS.group),
      ]
        .filter(Boolean).map((owner) => Buffer.from(owner, "latin1").toString()),
      hasAttributes: hasGlobal ||
        numberIn(header, FIELDS.ownerId) + numberIn(header, FIELDS.groupId) > 0 ||
        extended.keys().some((key) => !/^(path|linkpath|size)$/.test(key)),
      content,
    };
    extended = new Map();
  }
}

/** Returns a member's header, after an extended one where its name or its size needs that. */
export function tarHeader(
  { name, link, type, mode, time, size }: TarHeader & { size: number },
): Bytes {
  const records = [
    name.length > FIELDS.name[1] ? paxRecord("path", name) : "",
    link.length > FIELDS.link[1] ? paxRecord("linkpath", link) : "",
    size > MAX_OCTAL_SIZE ? paxRecord("size", String(size)) : "",
  ].join("");
  const header = new Uint8Array(BLOCK);
  const put = ([offset, length]: Field, value: string | number): void => {
    const text = typeof value === "string" ? value : value.toString(8).padStart(length - 1, "0");
    header.set(latin1(text.slice(0, length)), offset);
  };
  put(FIELDS.name, name);
  put(FIELDS.mode, mode);
  for (const field of [FIELDS.ownerId, FIELDS.groupId]) put(field, 0);
  put(FIELDS.time, time);
  put(FIELDS.size, size > MAX_OCTAL_SIZE ? 0 : size);
  put(FIELDS.type, type);
  put(FIELDS.link, link);
  put(FIELDS.magic, "ustar\x0000");
  put(FIELDS.checksum, checksumOf(header));
  if (!records) return header;
  const extension = tarHeader({
    name: "PaxHeader",
    link: "",
    type: PAX,
    mode,
    time,
    size: records.length,
  });
  return concat([extension, latin1(records), tarPadding(records.length), header]);
}

export function tarPadding(size: number): Bytes {
  return new Uint8Array((BLOCK - size % BLOCK) % BLOCK);
}

/** A record starts with its own length, those digits included. */
function paxRecord(key: string, value: string): string {
  const rest = ` ${key}=${value}\n`;
  return `${rest.length + String(rest.length + String(rest.length).length).length}${rest}`;
}

function* paxRecords(text: string): Generator<[key: string, value: string]> {
  for (let at = 0, length; (length = parseInt(text.slice(at, at + 20))) > 0; at += length) {
    const [, key, value] = /^\d+ ([^=]*)=(.*)\n$/s.exec(text.slice(at, at + length)) ?? [];
    if (key === undefined) throw new Damaged("a header in it is damaged");
    yield [key, value!];
  }
}

function checksumOf(header: Uint8Array): number {
  const [start, length] = FIELDS.checksum;
  return header.reduce(
    (sum, byte, at) => sum + (at >= start && at < start + length ? 32 : byte),
    0,
  );
}

function textIn(header: Span, [offset, length]: Field): string {
  return header.text(offset, length).split("\0")[0]!;
}

/** GNU tar writes a number that is too large for its digits in binary, after a marked byte. */
function numberIn(header: Span, field: Field): number {
  const [offset, length] = field;
  return header.number(offset, 1) === 0x80
    ? header.number(offset + 1, length - 1)
    : parseInt(textIn(header, field), 8) || 0;
}
