/**
 * A `Deno.serve` of its own for one outside connection. The handler's closure then holds the
 * client, so no request can be taken for another's, and the socket's name is gone before its
 * first byte, so nothing can reach the handler around the gate.
 * @module
 */

import { join } from "node:path";
import { quietly, SYSTEM_ERROR } from "../base/errors.ts";
import { IS_WINDOWS } from "../base/paths.ts";
import { bareAnswer } from "../http/answer.ts";
import { toResponse } from "../http/fetch_api.ts";
import { BULK_BYTES, Wire } from "./wire.ts";

export type InnerHandler = (
  request: Request,
  info: Deno.ServeHandlerInfo,
) => Response | Promise<Response>;

export interface InnerServer {
  readonly wire: Wire;
  close(): void;
}

export interface InnerServerOptions {
  /** A private folder for the socket. */
  readonly folder: string;
  readonly onError: (error: unknown) => void;
}

let opened = 0;

export async function openInnerServer(
  handler: InnerHandler,
  { folder, onError }: InnerServerOptions,
): Promise<InnerServer> {
  const stop = new AbortController();
  const options = {
    signal: stop.signal,
    automaticCompression: false,
    onListen: () => {},
    onError: (error: unknown) => {
      onError(error);
      return toResponse(bareAnswer(500), "GET");
    },
  };
  // The runtime drops a reply that comes after its server is closed, and leaves its file open.
  const tidy: InnerHandler = async (request, info) => {
    const response = await handler(request, info);
    if (!stop.signal.aborted || !(response instanceof Response)) return response;
    await response.body?.cancel();
    return new Response(null, { status: 503 });
  };
  try {
    const socket = IS_WINDOWS
      ? await overLoopback(tidy, options)
      : await overUnix(tidy, { options, folder });
    const wire = new Wire(socket, BULK_BYTES);
    const close = (): void => {
      wire.close();
      quietly(SYSTEM_ERROR, () => stop.abort());
    };
    return { wire, close };
  } catch (error) {
    quietly(SYSTEM_ERROR, () => stop.abort());
    throw error;
  }
}

type Options = Deno.ServeOptions;

async function overUnix(
  handler: InnerHandler,
  { options, folder }: { options: Options; folder: string },
): Promise<Deno.Conn> {
  const path = join(folder, `inner-${(opened++).toString(36)}`);
  try {
    Deno.serve({ ...options, path }, handler).finished.catch(() => {});
    return await Deno.connect({ transport: "unix", path });
  } finally {
    quietly(SYSTEM_ERROR, () => Deno.removeSync(path));
  }
}

/** Windows has no Unix sockets, so there the handler answers our own port alone. */
export async function overLoopback(handler: InnerHandler, options: Options): Promise<Deno.Conn> {
  let ownPort = NaN;
  const hostname = "127.0.0.1";
  const server = Deno.serve(
    { ...options, hostname, port: 0 },
    (request, info) =>
      info.remoteAddr.port === ownPort && info.remoteAddr.hostname === hostname
        ? handler(request, info)
        : toResponse(bareAnswer(403), request.method),
  );
  const socket = await Deno.connect({ hostname, port: server.addr.port });
  socket.setNoDelay(true);
  ownPort = socket.localAddr.port;
  return socket;
}
