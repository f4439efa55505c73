/** Makes the reply for one run of bytes: whole, in ranges, not modified, or refused. @module */

import type { Bytes } from "../base/bytes.ts";
import type { HeaderList, Reply, RequestHead } from "../http/http.ts";
import { lengthOf, type LongBody, type Part } from "../base/long_body.ts";
import type { Coding } from "../http/codings.ts";
import { headerListOf } from "../http/rules/header_rules.ts";
import {
  currentTag,
  meetsPreconditions,
  rangeApplies,
  type Validators,
} from "../http/conditions.ts";
import type { MediaType } from "../http/media_types.ts";
import { contentRange, multipart, parseRange } from "../http/ranges.ts";
import { type HeaderContext, withSharedHeaders } from "./shared_headers.ts";

export interface Representation extends Validators {
  /** 200, or the status of an error page, which takes no conditions and no ranges. */
  readonly status: number;
  readonly type: MediaType;
  readonly isUtf8: boolean;
  readonly coding: Coding | undefined;
  /** The request headers that chose it. */
  readonly vary: string | undefined;
  readonly size: number;
  readonly headerContext: HeaderContext;
  /** Called at most once, and only when a body is to be sent. */
  body(parts: readonly Part[]): Bytes | LongBody;
}

/** What a 304 or a 412 leaves out, since it describes a body. */
const OF_THE_BODY = /^(content-(type|length|encoding|disposition)|accept-ranges)$/;

export function represent(request: RequestHead, file: Representation): Reply {
  const { status, size } = file;
  const headers = withSharedHeaders(ownHeaders(file), file.headerContext);
  const send = (status: number, parts: readonly Part[]): Reply => {
    headers.set("content-length", String(lengthOf(parts)));
    return {
      status,
      headers: headerListOf(headers),
      body: request.method === "HEAD" ? null : file.body(parts),
    };
  };
  const withoutBody = (status: number): Reply => {
    const kept = headerListOf(headers).filter(([name]) => !OF_THE_BODY.test(name));
    if (status === 304) return { status, headers: kept, body: null };
    const refusal = new Map([...kept, ["cache-control", "no-store"], ["content-length", "0"]]);
    return { status, headers: [...refusal], body: null };
  };
  const whole = [{ start: 0, end: size }];
  if (status !== 200) return send(status, whole);

  if (!meetsPreconditions(request, file)) return withoutBody(412);
  const held = currentTag(request, file);
  if (held) {
    headers.set("etag", held);
    return withoutBody(304);
  }

  const range = request.headers.get("range");
  const ranges = range && !file.coding && rangeApplies(request, file) && parseRange(range, size);
  if (!ranges) return send(200, whole);
  if (ranges === "unsatisfiable") {
    headers.set("content-range", `bytes */${size}`);
    return withoutBody(416);
  }
  if (ranges.length === 1) {
    headers.set("content-range", contentRange(ranges[0]!, size));
    return send(206, ranges);
  }
  const contentType = headers.get("content-type") ?? file.type.name;
  const layout = multipart(ranges, { size, contentType });
  headers.set("content-type", layout.contentType);
  return send(206, layout.parts);
}

function ownHeaders(file: Representation): HeaderList {
  const charset = file.type.isText && file.isUtf8 ? "; charset=utf-8" : "";
  const headers: [string, string][] = [["content-type", file.type.name + charset]];
  const coding = file.coding ?? file.type.storedCoding;
  if (coding) headers.push(["content-encoding", coding]);
  if (file.vary) headers.push(["vary", file.vary]);
  if (file.status !== 200) return headers;
  headers.push(["etag", file.tags[0]!], ["accept-ranges", "bytes"]);
  if (file.modified !== undefined) {
    headers.push(["last-modified", new Date(file.modified).toUTCString()]);
  }
  return headers;
}
