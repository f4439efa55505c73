/**
 * Strips MP4, MOV, HEIF and AVIF. What is not known to be needed is blanked where it lies, so every
 * offset stays right, and a film of any size is served straight from its file.
 * @module
 */

import type { BodyPart, ByteRange } from "../../base/body_parts.ts";
import { concat, utf8 } from "../../base/bytes.ts";
import { type Box, boxesIn, childrenOfMeta, findBox } from "./boxes.ts";
import { stripItems } from "./heif_strip.ts";
import { Damaged, type Span, tolerating } from "./span.ts";
import { type Chunk, chunksOf, fragmentChunksOf, trackOf } from "./tracks.ts";

/** These boxes are kept or looked into, by the box that they lie in. Any other is blanked. */
const NEEDED: Readonly<Record<string, RegExp>> = {
  "": /^(ftyp|styp|moov|moof|mfra|sidx|ssix|mdat|meta)$/,
  moov: /^(mvhd|trak|mvex)$/,
  mvex: /^(mehd|trex)$/,
  trak: /^(tkhd|edts|tapt|tref|mdia)$/,
  tref: /^(auxl|prem|vdep|sbas)$/,
  mdia: /^(mdhd|hdlr|minf)$/,
  minf: /^(vmhd|smhd|hdlr|dinf|stbl)$/,
  stbl: /^(stsd|stts|ctts|cslg|stss|stps|sdtp|stsc|stsz|stco|co64|sbgp|sgpd|subs|padb)$/,
  moof: /^(mfhd|traf)$/,
  traf: /^(tfhd|tfdt|trun|sbgp|sgpd|sdtp|subs)$/,
};
/** Subtitles go too, since drones write their position in them. */
const SHOWN = /^(vide|soun|pict|auxv)$/;
/** A video's sample entry has the encoder's name here, and boxes after its fixed part. */
const ENTRY = { nameAt: 42, nameBytes: 32, boxesAt: 78 };

/** Something else in the place of a range, of the same length. Zeros, after any `bytes`. */
interface Edit extends ByteRange {
  readonly bytes?: Uint8Array<ArrayBuffer>;
}

export function stripBoxes(file: Span): BodyPart[] {
  const stripper = new Stripper(file);
  const top = wellFormedBoxes(file);
  if (!top.some(({ type }) => /^(moov|moof|meta)$/.test(type))) {
    throw new Damaged("it is cut short");
  }
  stripper.strip(top);
  return stripper.parts(top.at(-1)!.whole.end);
}

/** What follows the last of them, as some phones add, is left off. */
function wellFormedBoxes(file: Span): Box[] {
  const boxes: Box[] = [];
  tolerating(() => {
    for (const box of boxesIn(file)) {
      if (!/^[ -~]{4}$/.test(box.type) || (box.isCut && !NEEDED[""]!.test(box.type))) return;
      boxes.push(box);
    }
  });
  return boxes;
}

class Stripper {
  readonly #file: Span;
  readonly #edits: Edit[] = [];
  readonly #chunks: (Chunk & { isKept: boolean })[] = [];
  readonly #droppedTracks = new Set<number>();
  readonly #defaultSizes = new Map<number, number>();

  constructor(file: Span) {
    this.#file = file;
  }

  strip(top: readonly Box[]): void {
    for (const box of top) this.#visit(box, "");
    this.#blankUnused(top.filter(({ type }) => type === "mdat").map(({ content }) => content));
  }

  parts(size: number): BodyPart[] {
    const parts: BodyPart[] = [];
    let at = 0;
    for (
      const { start, end, bytes = new Uint8Array() } of this.#edits.sort((a, b) =>
        a.start - b.start
      )
    ) {
      if (start < at) throw new Damaged("its parts overlap");
      parts.push({ start: at, end: start }, bytes, {
        start: start + bytes.length,
        end,
        isBlank: true,
      });
      at = end;
    }
    return [...parts, { start: at, end: size }];
  }

  #visit(box: Box, parent: string): void {
    const { type, content } = box;
    if (box.isCut) throw new Damaged("it is cut short");
    if (/^(saio|senc|cmov)$/.test(type)) throw new Damaged("it is encrypted or compressed");
    if (!NEEDED[parent]!.test(type) || !this.#isWanted(box)) return this.#free(box);
    if (type === "meta") this.#stripMeta(box);
    else if (/^(mv|tk|md)hd$/.test(type)) {
      this.#blank(content.slice(4, content.number(0, 1) === 0 ? 8 : 16));
    } // The handler's name is often the camera's.
    else if (type === "hdlr") this.#blank(content.slice(12));
    else if (
      type === "dinf" && boxesIn(content.slice(16)).some((one) => !(one.content.number(3, 1) & 1))
    ) {
      throw new Damaged("it refers to other files");
    } else if (type === "moof") {
      for (const chunk of fragmentChunksOf(box, this.#defaultSizes)) {
        this.#chunks.push({ ...chunk, isKept: !this.#droppedTracks.has(chunk.track) });
      }
    }
    if (!Object.hasOwn(NEEDED, type)) return;
    let end = content.start;
    for (const child of boxesIn(content)) {
      this.#visit(child, type);
      end = child.whole.end;
    }
    this.#blank(content.slice(end - content.start));
  }

  /** It also takes note of where a track's samples are. */
  #isWanted({ type, content }: Box): boolean {
    if (type === "meta") return findBox(childrenOfMeta(content), "iinf") !== undefined;
    if (type === "trex") this.#defaultSizes.set(content.number(4, 4), content.number(16, 4));
    if (type === "traf") return !this.#droppedTracks.has(findBox(content, "tfhd")!.number(4, 4));
    if (type !== "trak") return true;
    const track = trackOf(content);
    const isKept = SHOWN.test(track.handler) && !findBox(content, "tref/thmb");
    let first: Chunk | undefined;
    for (const chunk of chunksOf(track)) {
      first ??= chunk;
      this.#chunks.push({ ...chunk, isKept });
    }
    if (!isKept) return this.#droppedTracks.add(track.id), false;
    if (track.handler === "soun") return true;
    if (first && /^\xff\xd8.*Exif\0\0/s.test(this.#file.text(first.start, 200))) {
      throw new Damaged("each of its frames has metadata of its own");
    }
    for (
      const { content: entry } of boxesIn(
        findBox(track.tables, "stsd")?.slice(8) ?? content.slice(0, 0),
      )
    ) {
      this.#blank(entry.slice(ENTRY.nameAt, ENTRY.nameBytes));
      for (const box of boxesIn(entry.slice(ENTRY.boxesAt))) {
        if (/^(uuid|udta|meta|free|skip)$/.test(box.type)) this.#free(box);
      }
    }
    return true;
  }

  #stripMeta({ whole, content }: Box): void {
    const { meta, extents } = stripItems(this.#file, childrenOfMeta(content));
    for (const { start, end } of extents) {
      if (start < whole.start || start >= whole.end) {
        this.#chunks.push({ start, end, isKept: true });
      }
    }
    const spare = whole.size - meta.length;
    if (spare < 0 || (spare > 0 && spare < 8)) {
      throw new Damaged("its items cannot be rewritten in place");
    }
    const bytes = spare > 0 ? concat([meta, freeHeader(spare)]) : meta;
    this.#edits.push({ start: whole.start, end: whole.end, bytes });
  }

  /**
   * Thumbnails, dropped tracks and a dash camera's log all lie between the samples that are kept.
   */
  #blankUnused(areas: readonly Span[]): void {
    const chunks = this.#chunks.filter(({ start, end }) => end > start).sort((a, b) =>
      a.start - b.start
    );
    let index = 0;
    for (const area of areas) {
      let at = area.start;
      for (; index < chunks.length && chunks[index]!.start < area.end; index++) {
        const { start, end, isKept } = chunks[index]!;
        if (!isKept) continue;
        if (start < area.start) throw new Damaged("its samples lie outside its data");
        if (start > at) this.#edits.push({ start: at, end: start });
        at = Math.max(at, end === Infinity ? chunks[index + 1]?.start ?? end : end);
      }
      if (at < area.end) this.#edits.push({ start: at, end: area.end });
    }
    if (chunks.slice(index).some(({ isKept }) => isKept)) {
      throw new Damaged("its samples lie outside its data");
    }
  }

  #free({ whole }: Box): void {
    if (whole.size >= 2 ** 32) throw new Damaged("it has a very large box that we do not know");
    this.#edits.push({ start: whole.start, end: whole.end, bytes: freeHeader(whole.size) });
  }

  #blank({ start, end }: Span): void {
    if (end > start) this.#edits.push({ start, end });
  }
}

function freeHeader(size: number): Uint8Array<ArrayBuffer> {
  return concat([[size >>> 24, size >> 16, size >> 8, size], utf8("free")]);
}
