/** Opens a connection to an app. @module */

import { hostAndPortOf } from "../http/app_address.ts";

export async function connectTo(target: string, signal: AbortSignal): Promise<Deno.Conn> {
  const address = hostAndPortOf(target);
  if (!address) return await Deno.connect({ transport: "unix", path: target.slice(5) });
  const dial = (hostname: string): Promise<Deno.TcpConn> =>
    Deno.connect({ hostname, port: address.port, signal });
  // Apps that are told to listen on "localhost" take either address.
  const socket =
    await (address.host === "localhost"
      ? dial("127.0.0.1").catch((error) => dial("::1").catch(() => Promise.reject(error)))
      : dial(address.host.replace(/^\[|\]$/g, "")));
  socket.setNoDelay(true);
  return socket;
}
