/** One compressed file: gzip (RFC 1952), zstd, Brotli, xz or bzip2. @module */

import type { Cleaning } from "../cleaning/cleaning.ts";
import { Span } from "../span.ts";
import { canPack, type Codec, crc32Of, pack, unpack } from "./codecs.ts";
import { bareGzipHeader, MAX_GZIP_HEADER } from "./gzip_header.ts";

const INNER_ENDINGS: Record<string, string> = {
  tgz: ".tar",
  txz: ".tar",
  tbz2: ".tar",
  tzst: ".tar",
  svgz: ".svg",
};

export async function cleanCompressed(
  file: Span,
  { name, codec }: { name: string; codec: Codec },
  cleaning: Cleaning,
): Promise<Span> {
  const innerName = name.slice(name.lastIndexOf("/") + 1)
    .replace(
      /\.(gz|br|zst|xz|bz2|tgz|txz|tbz2|tzst|svgz)$|\.[^.]*$/i,
      (_, known) => INNER_ENDINGS[known?.toLowerCase()] ?? "",
    );
  const plain = await unpack(file, codec, cleaning);
  const repack = (content: Span): Span | Promise<Span> =>
    canPack(codec) ? pack(content, codec, cleaning) : file;
  const repacked = await cleaning.member(innerName, { open: () => plain, pack: repack });
  if (!canPack(codec) && cleaning.removed.size > 0) {
    cleaning.refuse({ why: `we can read ${codec}, but not write it`, hidesContent: false });
  }
  if (codec !== "gzip" || cleaning.obstacle) return repacked ?? file;

  const { header, replaces } = bareGzipHeader(file.bytes(0, MAX_GZIP_HEADER));
  if (replaces > header.length || file.number(4, 4) !== 0) {
    cleaning.removed.add("gzip's name and time");
  }
  // Where several gzip files were joined, the last one's trailer is not that of the whole.
  const isOneStream = (): boolean =>
    file.number(file.size - 4, 4, true) === plain.size % 2 ** 32 &&
    file.number(file.size - 8, 4, true) === crc32Of(plain);
  if (!repacked && isOneStream()) {
    return cleaning.removed.size > 0 ? Span.join([header, file.slice(replaces)]) : file;
  }
  return Span.join([header, (repacked ?? await repack(plain)).slice(header.length)]);
}
