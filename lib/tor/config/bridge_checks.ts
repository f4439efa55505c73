/** Finds, with no network, what would keep a bridge from working. @module */

import { causeOf, quietly, SYSTEM_ERROR } from "../../base/errors.ts";
import { within } from "../../base/time.ts";
import { removeIfPresent } from "../../store/files.ts";
import { linesOf } from "../control/control_port.ts";
import { transportOf } from "./bridges.ts";
import { bridgeLines, commandFor, proxyUrlOf, type TorBase } from "./torrc.ts";
import { fieldsOf } from "./transport_abilities.ts";

const PROBE_MS = 10_000;
/** An obfs4 `cert` is a 20-byte id and a 32-byte key, in base64 with no padding. */
const OBFS4_CERT = /^[A-Za-z\d+/]{70}$/;
/** The parameters that can say where to connect. A program's own arguments can say it instead. */
const DESTINATIONS = new Map([
  ["webtunnel", ["url"]],
  ["meek_lite", ["url", "targets"]],
  ["meek", ["url"]],
  ["conjure", ["url"]],
  ["snowflake", ["url", "ampcache", "sqsqueue"]],
]);

/** A bridge is named by its number, since its line is a secret. */
export function bridgeProblems(base: TorBase): string[] {
  const lines = bridgeLines(base);
  const endpoints = lines.map((line) => line.split(/\s+/)[transportOf(line) ? 1 : 0] ?? "");
  return lines.flatMap((line, index) => {
    const twin = endpoints.lastIndexOf(endpoints[index]!);
    if (lines[twin] !== line) {
      return `bridge ${index + 1} has the address of bridge ${
        twin + 1
      }, so tor drops it. Remove one`;
    }
    const problem = /:0+$/.test(endpoints[index]!) ? "has port 0" : parameterProblem(line, base);
    return problem ? `bridge ${index + 1} ${problem}. Paste its line again, whole` : [];
  });
}

function parameterProblem(line: string, base: TorBase): string | undefined {
  const transport = transportOf(line) ?? "";
  const given = fieldsOf(line);
  if (transport === "obfs4") {
    const hasOlderKeys = given.has("node-id") && given.has("public-key");
    if (!hasOlderKeys && !OBFS4_CERT.test(given.get("cert") ?? "")) {
      return "lacks a cert= of 70 characters";
    }
    if (!/^[012]$/.test(given.get("iat-mode") ?? "")) return "lacks iat-mode=0, 1 or 2";
  }
  const url = given.get("url");
  if (url !== undefined && !/^https?:/.test(URL.parse(url)?.protocol ?? "")) {
    return "has a url= that is no web address";
  }
  const destinations = DESTINATIONS.get(transport);
  const hasArguments = (commandFor(transport, base)?.length ?? 0) > 1;
  const isLost = destinations && !hasArguments && !destinations.some((key) => given.has(key));
  return isLost ? "lacks url=" : undefined;
}

/** Starts each transport's program as tor would. None connects anywhere before it is asked to. */
export async function transportProblems(base: TorBase): Promise<string[]> {
  const problems: string[] = [];
  for (const transport of new Set(bridgeLines(base).flatMap((line) => transportOf(line) ?? []))) {
    const command = commandFor(transport, base);
    const problem = command && await probe(transport, command, proxyUrlOf(base)).catch(causeOf);
    if (!problem) continue;
    problems.push(
      `"${command[0]}" cannot carry the ${transport} bridges: ${problem}. Install one that can, ` +
        "or name it with a ClientTransportPlugin line in --torrc",
    );
  }
  return problems;
}

/** The first steps of tor's pluggable transport specification, version 1. */
async function probe(
  transport: string,
  [path, ...args]: string[],
  proxy: string | undefined,
): Promise<string | undefined> {
  using cleanup = new DisposableStack();
  const state = cleanup.adopt(Deno.makeTempDirSync({ prefix: "transport-" }), removeIfPresent);
  const child = new Deno.Command(path!, {
    args,
    env: {
      TOR_PT_MANAGED_TRANSPORT_VER: "1",
      TOR_PT_CLIENT_TRANSPORTS: transport,
      TOR_PT_STATE_LOCATION: state,
      TOR_PT_EXIT_ON_STDIN_CLOSE: "1",
      ...proxy && { TOR_PT_PROXY: proxy },
    },
    stdin: "piped",
    stdout: "piped",
    stderr: "null",
  }).spawn();
  let takesProxy = false;
  const listen = async (): Promise<boolean> => {
    for await (const line of linesOf(child.stdout)) {
      takesProxy ||= line.startsWith("PROXY DONE");
      if (line.startsWith(`CMETHOD ${transport} `)) return true;
      if (line.startsWith("CMETHODS DONE")) break;
    }
    return false;
  };
  const isOffered = await within(PROBE_MS, listen());
  await child.stdin.close().catch(() => {});
  quietly(SYSTEM_ERROR, () => child.kill("SIGKILL"));
  await child.status;
  if (proxy && !takesProxy && isOffered !== undefined) return "it cannot connect through the proxy";
  if (isOffered) return undefined;
  return isOffered === false ? "it does not offer that transport" : "it does not answer";
}
