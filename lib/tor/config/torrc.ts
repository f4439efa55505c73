/** Puts tor's configuration together: ours, the route's and the owner's. @module */

import { join } from "node:path";
import { IS_WINDOWS } from "../../base/paths.ts";
import { bridgeOptions, proxyOptions, type Route } from "./bridges.ts";
import { type ExtraTorrc, readExtraTorrc, valuesIn } from "./extra_torrc.ts";
import type { FirstHop } from "../health/link.ts";
import { findTor, listOptions, type TorProgram } from "../process/program.ts";
import { formatTorrc, type Option } from "./torrc_syntax.ts";

/** Which tor to run, and how that reaches the network. */
export interface TorChoice {
  readonly binary: string | undefined;
  readonly torrc: string | undefined;
  readonly route: Route;
}

/** A choice that has been looked up and checked. */
export interface TorBase {
  readonly program: TorProgram;
  readonly route: Route;
  readonly extra: ExtraTorrc;
}

export interface TorSetup extends TorBase {
  /** tor's DataDirectory. */
  readonly folder: string;
  /** The socket lies in a private folder. */
  readonly controlSocket: string;
  /** What this tor is for: a service, or a SOCKS port. */
  readonly options: readonly Option[];
}

/** What changes while tor runs. It is kept in the file, because a reload undoes any SETCONF. */
export interface Switches {
  readonly network: boolean;
  readonly service: boolean;
  readonly uploads: boolean;
}

export const ALL_ON: Switches = { network: true, service: true, uploads: true };

/** The owner's values for these are taken into ours, and not passed on. */
const ABSORBED = ["UseBridges", "HiddenServiceMaxStreams", "PublishHidServDescriptors"];
const OF_THE_SERVICE = /^HiddenService(?!Statistics)/;
const PROXY_OPTIONS = ["Socks4Proxy", "Socks5Proxy", "HTTPSProxy", "TCPProxy"];

export async function resolveTor({ binary, torrc, route }: TorChoice): Promise<TorBase> {
  const program = await findTor(binary).catch((error) => {
    // A start goes on without tor, and must not get past a file that names another key.
    readExtraTorrc(torrc, { route, optionNames: [] });
    throw error;
  });
  const optionNames = torrc === undefined ? [] : await listOptions(program);
  return { program, route, extra: readExtraTorrc(torrc, { route, optionNames }) };
}

/** Those of the settings and those of the owner's torrc. */
export function bridgeLines({ route, extra }: TorBase): string[] {
  return [...route.bridges, ...valuesIn(extra, "Bridge")];
}

export function firstHopOf(base: TorBase): FirstHop {
  if (bridgeLines(base).length > 0) return "bridge";
  const hasProxy = base.route.proxy !== undefined ||
    base.extra.options.some(([name]) => PROXY_OPTIONS.includes(name));
  return hasProxy ? "proxy" : "relay";
}

/** The options that lead into the network. Throws rather than let tor connect directly. */
export function routeOptions({ route, extra }: TorBase): Option[] {
  return [
    ...bridgeOptions(route.bridges, {
      ownBridges: valuesIn(extra, "Bridge"),
      ownPlugins: valuesIn(extra, "ClientTransportPlugin"),
      isDemanded: valuesIn(extra, "UseBridges").at(-1) === "1",
    }),
    ...(route.proxy === undefined ? [] : proxyOptions(route.proxy)),
  ];
}

export function renderTorrc(setup: TorSetup, switches: Switches): string {
  const owners = setup.extra.options.filter(([name]) => !ABSORBED.includes(name));
  const own: Option[] = [
    ["DataDirectory", setup.folder],
    ["ControlPort", IS_WINDOWS ? "127.0.0.1:auto" : `unix:${setup.controlSocket}`],
    ["ControlPortWriteToFile", portFilePath(setup)],
    ["CookieAuthentication", "1"],
    // tor tells of a relay that disagrees with our clock at the level `info` alone.
    ["Log", "[general,http]info [*]notice stdout"],
    // After a day with no request tor goes dormant, saves that, and would not bootstrap again.
    ["DormantCanceledByStartup", "1"],
    ...setup.options,
  ];
  // tor refuses some options that are given twice, and the owner's choice is the one to keep.
  const kept = own.filter(([name]) => name === "Log" || !owners.some(([other]) => other === name));
  const hasService = switches.service && own.some(([name]) => name === "HiddenServiceDir");
  // The owner's lines go after ours, where their `HiddenService...` options apply to our service.
  const options = [...routeOptions(setup), ...kept, ...owners].filter(([name]) =>
    (hasService || !OF_THE_SERVICE.test(name)) && (switches.network || name !== "DisableNetwork")
  );
  if (!switches.network) options.push(["DisableNetwork", "1"]);
  if (!switches.uploads) options.push(["PublishHidServDescriptors", "0"]);
  return formatTorrc(options);
}

export function portFilePath({ folder }: TorSetup): string {
  return join(folder, "control_port");
}

/** A socket's address as tor's port options take it. */
export function endpointOf(address: Deno.Addr): string {
  if (address.transport === "unix") return `unix:${address.path}`;
  return `127.0.0.1:${(address as Deno.NetAddr).port}`;
}
