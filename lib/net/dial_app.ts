/** Opens a connection to an app. @module */

import { hostAndPortOf } from "../http/app_address.ts";

export async function connectTo(target: string, signal: AbortSignal): Promise<Deno.Conn> {
  const place = hostAndPortOf(target);
  if (!place) return await Deno.connect({ transport: "unix", path: target.slice(5) });
  const dial = (hostname: string): Promise<Deno.TcpConn> =>
    Deno.connect({ hostname, port: place.port, signal });
  // Apps that are told to listen on "localhost" take either address.
  const socket =
    await (place.host === "localhost"
      ? dial("127.0.0.1").catch((error) => dial("::1").catch(() => Promise.reject(error)))
      : dial(place.host.replace(/^\[|\]$/g, "")));
  socket.setNoDelay(true);
  return socket;
}
