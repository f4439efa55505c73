/** Unpacks and packs spans of any size, in bounded memory. @module */

import type { Transform } from "node:stream";
import type { Cleaning } from "../cleaning/cleaning.ts";
import { Damaged, Span } from "../span.ts";
import zlib from "node:zlib";

export type Codec = "deflate" | "zlib" | "gzip" | "brotli" | "zstd" | "xz" | "bzip2";
type NativeCodec = Exclude<Codec, "xz" | "bzip2">;

const chunkSize = 256 * 1024;
/** Below this, one call costs a fraction of a stream's setting up. */
const MAX_AT_ONCE_BYTES = 256 * 1024;
const MAX_UNPACKED_AT_ONCE = 8 * 1024 * 1024;
/** PDF writers often leave out zlib's checksum, and readers take what there is. */
const FORGIVING = { finishFlush: zlib.constants.Z_SYNC_FLUSH };

const UNPACKERS: Record<NativeCodec, () => Transform> = {
  deflate: () => zlib.createInflateRaw({ chunkSize }),
  zlib: () => zlib.createInflateRaw({ chunkSize, ...FORGIVING }),
  gzip: () => zlib.createGunzip({ chunkSize }),
  brotli: () => zlib.createBrotliDecompress({ chunkSize }),
  zstd: () => zlib.createZstdDecompress({ chunkSize }),
};

const PACKERS: Record<NativeCodec, () => Transform> = {
  deflate: () => zlib.createDeflateRaw({ chunkSize }),
  zlib: () => zlib.createDeflate({ chunkSize }),
  gzip: () => zlib.createGzip({ chunkSize }),
  brotli: () =>
    zlib.createBrotliCompress({ chunkSize, params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 5 } }),
  zstd: () => zlib.createZstdCompress({ chunkSize }),
};

export function canPack(codec: Codec): codec is NativeCodec {
  return Object.hasOwn(PACKERS, codec);
}

/** The result counts against the cleaning's limit, and lasts as long as that does. */
export async function unpack(source: Span, codec: Codec, cleaning: Cleaning): Promise<Span> {
  const packed = codec === "zlib" ? source.slice(2) : source;
  if ((codec === "deflate" || codec === "zlib") && packed.size <= MAX_AT_ONCE_BYTES) {
    const bytes = inflateAtOnce(packed.bytes(), codec === "zlib");
    if (bytes) {
      cleaning.countUnpacked(bytes.length);
      return Span.of(bytes);
    }
  }
  const spool = cleaning.newSpool();
  const take = (bytes: Uint8Array): void => {
    cleaning.countUnpacked(bytes.length);
    spool.append(bytes);
  };
  if (codec === "xz") (await import("./xz.ts")).unpackXz(packed, take);
  else if (codec === "bzip2") (await import("./bzip2.ts")).unpackBzip2(packed, take);
  else await pump(packed, UNPACKERS[codec](), take);
  return spool.spanFrom(0);
}

/** Adds the packed bytes to the cleaning's output. */
export async function pack(plain: Span, codec: NativeCodec, cleaning: Cleaning): Promise<Span> {
  if ((codec === "deflate" || codec === "zlib") && plain.size <= MAX_AT_ONCE_BYTES) {
    return cleaning.write([
      (codec === "zlib" ? zlib.deflateSync : zlib.deflateRawSync)(plain.bytes()),
    ]);
  }
  const { output } = cleaning;
  const start = output.size;
  await pump(plain, PACKERS[codec](), (bytes) => output.append(bytes));
  return output.spanFrom(start);
}

export function crc32Of(span: Span): number {
  return span.chunks().reduce((crc, chunk) => zlib.crc32(chunk, crc), 0);
}

/** Returns undefined where the bytes are damaged or unpack to too many. A stream then finds out which. */
function inflateAtOnce(packed: Uint8Array, isForgiving: boolean): Uint8Array | undefined {
  try {
    return zlib.inflateRawSync(packed, {
      maxOutputLength: MAX_UNPACKED_AT_ONCE,
      ...isForgiving && FORGIVING,
    });
  } catch {
    return undefined;
  }
}

async function pump(
  input: Span,
  codec: Transform,
  take: (bytes: Uint8Array) => void,
): Promise<void> {
  let ownError: unknown;
  const feed = async (): Promise<void> => {
    for (let at = 0; at < input.size && !codec.destroyed; at += chunkSize) {
      const bytes = input.bytes(at, chunkSize);
      await new Promise((written) => codec.write(bytes, written));
    }
    codec.end();
  };
  feed().catch((error) => codec.destroy(ownError = error));
  const pieces: AsyncIterator<Uint8Array> = codec[Symbol.asyncIterator]();
  const next = (): Promise<IteratorResult<Uint8Array>> =>
    pieces.next().catch(() =>
      Promise.reject(ownError ?? new Damaged("its compressed data is damaged"))
    );
  try {
    for (let piece; !(piece = await next()).done;) take(piece.value);
  } finally {
    codec.destroy();
  }
}
