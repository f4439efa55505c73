/**
 * Passes HTTP/2 frames from one wire to another, and sees where each begins and ends (RFC 9113
 * §4.1).
 * @module
 */

import type { Wire } from "../wire.ts";

export const FRAME = { data: 0, headers: 1, goAway: 7, continuation: 9 } as const;
export const END_HEADERS = 4;
const HEADER_BYTES = 9;
/** A frame of an unknown type is ignored. */
const UNKNOWN_TYPE = 0xef;

export interface FrameHeader {
  readonly type: number;
  readonly flags: number;
  readonly length: number;
  readonly stream: number;
}

export interface FrameHooks {
  /** False makes the other end ignore the frame. */
  readonly onStart?: (frame: FrameHeader) => boolean;
  readonly onEnd: (frame: FrameHeader) => void;
  /** It is called before each wait for more bytes. */
  readonly onPause?: (isWithinFrame: boolean) => void;
}

export class FramePump {
  readonly #from: Wire;
  readonly #to: Wire;
  readonly #hooks: FrameHooks;
  #frame: FrameHeader | undefined;
  #bytesLeft = 0;
  /** Nothing may come between the frames of one block of headers, nor before the first frame. */
  #mayInterject = false;
  #isWriting = false;
  #interjection: { frame: Uint8Array; sent: () => void } | undefined;

  constructor(from: Wire, to: Wire, hooks: FrameHooks) {
    this.#from = from;
    this.#to = to;
    this.#hooks = hooks;
  }

  /** Resolves when `from` ends. */
  async run(): Promise<void> {
    while (true) {
      const count = this.#scan(this.#from.peek());
      if (count === 0) {
        this.#hooks.onPause?.(this.#bytesLeft > 0 || this.#from.buffered > 0);
        if (!await this.#from.fill()) return;
        continue;
      }
      this.#isWriting = true;
      await this.#to.write(this.#from.take(count));
      this.#isWriting = false;
      this.#flushInterjection();
    }
  }

  /** Sends a frame of our own, at the next place where one may stand. */
  interject(frame: Uint8Array): Promise<void> {
    return new Promise((sent) => {
      this.#interjection = { frame, sent };
      this.#flushInterjection();
    });
  }

  #flushInterjection(): void {
    const waiting = this.#interjection;
    if (!waiting || this.#isWriting || this.#bytesLeft > 0 || !this.#mayInterject) return;
    this.#interjection = undefined;
    // TLS takes a short write whole, so the next one cannot come in between.
    this.#to.write(waiting.frame).then(waiting.sent, waiting.sent);
  }

  /** How many of the bytes can go. A header goes only when it is whole. */
  #scan(bytes: Uint8Array): number {
    let at = 0;
    while (at < bytes.length) {
      if (this.#bytesLeft === 0) {
        if (bytes.length - at < HEADER_BYTES) break;
        this.#frame = headerAt(bytes, at);
        this.#bytesLeft = HEADER_BYTES + this.#frame.length;
        if (this.#hooks.onStart?.(this.#frame) === false) bytes[at + 3] = UNKNOWN_TYPE;
      }
      const count = Math.min(this.#bytesLeft, bytes.length - at);
      at += count;
      if ((this.#bytesLeft -= count) > 0) break;
      const { type, flags } = this.#frame!;
      const isOfHeaders = type === FRAME.headers || type === FRAME.continuation;
      this.#mayInterject = !isOfHeaders || (flags & END_HEADERS) !== 0;
      this.#hooks.onEnd(this.#frame!);
      if (this.#interjection && this.#mayInterject) break;
    }
    return at;
  }
}

function headerAt(bytes: Uint8Array, at: number): FrameHeader {
  return {
    length: bytes[at]! << 16 | bytes[at + 1]! << 8 | bytes[at + 2]!,
    type: bytes[at + 3]!,
    flags: bytes[at + 4]!,
    stream: (bytes[at + 5]! & 0x7f) << 24 | bytes[at + 6]! << 16 | bytes[at + 7]! << 8 |
      bytes[at + 8]!,
  };
}

/** Returns a GOAWAY with no error. The streams up to `lastStream` are still answered. */
export function goAwayFrame(lastStream: number): Uint8Array {
  const frame = new Uint8Array(HEADER_BYTES + 8);
  frame.set([0, 0, 8, FRAME.goAway]);
  new DataView(frame.buffer).setUint32(HEADER_BYTES, lastStream);
  return frame;
}
