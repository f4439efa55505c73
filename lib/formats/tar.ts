/** Tar archives in memory: it writes POSIX's form, and also reads GNU's. @module */

import { type Bytes, concat, type FileTree, fromUtf8, utf8 } from "../base/bytes.ts";
import { Failure } from "../base/errors.ts";

const BLOCK = 512;
type Field = readonly [offset: number, length: number];
const FIELDS = {
  name: [0, 100],
  mode: [100, 8],
  owner: [108, 8],
  group: [116, 8],
  size: [124, 12],
  time: [136, 12],
  checksum: [148, 8],
  type: [156, 1],
  magic: [257, 8],
  prefix: [345, 155],
} as const satisfies Record<string, Field>;
const FILE = "0";
const FOLDER = "5";
const PAX = "x";
const GNU_LONG_NAME = "L";

export function isTar(bytes: Uint8Array): boolean {
  return textIn(bytes, FIELDS.magic).startsWith("ustar");
}

/** Private modes, and no owner or time. */
export function writeTar(files: FileTree): Bytes {
  const blocks = [...files].flatMap(([name, content]) => [
    ...(utf8(name).length > FIELDS.name[1] ? entry("PaxHeader", PAX, paxPath(name)) : []),
    ...entry(
      name,
      name.endsWith("/") ? FOLDER : FILE,
      typeof content === "string" ? utf8(content) : content,
    ),
  ]);
  return concat([...blocks, new Uint8Array(2 * BLOCK)]);
}

/** Every entry by its path. A folder, a link or a device has no bytes. */
export function readTar(archive: Bytes): Map<string, Bytes> {
  const entries = new Map<string, Bytes>();
  let longName: string | undefined;
  for (let offset = 0;;) {
    const header = archive.subarray(offset, offset += BLOCK);
    if (header.length === BLOCK && header.every((byte) => byte === 0)) return entries;
    const [size, checksum] = [FIELDS.size, FIELDS.checksum].map((field) =>
      parseInt(textIn(header, field), 8)
    ) as [number, number];
    const content = archive.subarray(offset, offset + size);
    if (checksum !== checksumOf(header) || content.length !== size) {
      throw new Failure("the archive in it is damaged or cut short");
    }
    offset += size + paddingAfter(size);
    const type = textIn(header, FIELDS.type);
    if (type === PAX) longName = /^\d+ path=(.*)$/m.exec(fromUtf8(content))?.[1];
    else if (type === GNU_LONG_NAME) longName = textIn(content, [0, size]);
    else if (type !== "g" && type !== "K") {
      const prefix = textIn(header, FIELDS.magic) === "ustar" ? textIn(header, FIELDS.prefix) : "";
      const name = longName ?? `${prefix}/${textIn(header, FIELDS.name)}`;
      entries.set(name.split(/[/\\]/).filter((part) => !/^\.?$/.test(part)).join("/"), content);
      longName = undefined;
    }
  }
}

function entry(name: string, type: string, content: Uint8Array): Uint8Array[] {
  const header = new Uint8Array(BLOCK);
  const put = ([offset, length]: Field, value: string | number): void => {
    const text = typeof value === "string" ? value : value.toString(8).padStart(length - 1, "0");
    header.set(utf8(text).subarray(0, length), offset);
  };
  put(FIELDS.name, name);
  put(FIELDS.mode, type === FOLDER ? 0o700 : 0o600);
  for (const field of [FIELDS.owner, FIELDS.group]) put(field, 0);
  // GNU tar warns of a time of 0.
  put(FIELDS.time, 1);
  put(FIELDS.size, content.length);
  put(FIELDS.type, type);
  put(FIELDS.magic, "ustar\x0000");
  put(FIELDS.checksum, checksumOf(header));
  return [header, content, new Uint8Array(paddingAfter(content.length))];
}

/** A record starts with its own length, those digits included. */
function paxPath(name: string): Bytes {
  const rest = utf8(` path=${name}\n`);
  const length = rest.length + String(rest.length + String(rest.length).length).length;
  return concat([utf8(String(length)), rest]);
}

function checksumOf(header: Uint8Array): number {
  const [start, length] = FIELDS.checksum;
  return header.reduce(
    (sum, byte, at) => sum + (at >= start && at < start + length ? 32 : byte),
    0,
  );
}

function paddingAfter(size: number): number {
  return (BLOCK - size % BLOCK) % BLOCK;
}

function textIn(bytes: Uint8Array, [offset, length]: Field): string {
  return fromUtf8(bytes.subarray(offset, offset + length)).split("\0")[0]!;
}
