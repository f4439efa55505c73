/**
 * What tor is given to publish one service: its options, and its working copy of the keys.
 * @module
 */

import { dirname, join } from "node:path";
import { Failure } from "../../base/errors.ts";
import { type Access, MAX_CLIENTS } from "../../onion/client_key.ts";
import type { Identity } from "../../onion/identity.ts";
import {
  removeDrafts,
  removeIfPresent,
  writeFileAtomically,
  writeFolderAtomically,
} from "../../store/files.ts";
import { serviceFiles } from "../../store/service_folder.ts";
import { type ExtraTorrc, flagIn, numberIn } from "./extra_torrc.ts";
import type { TorProgram } from "../process/program.ts";
import type { Option } from "./torrc_syntax.ts";

export interface Defences {
  readonly proofOfWork: boolean;
  readonly introRateLimit: boolean;
  /** The introductions a second that each point passes, where tor's own figure will not do. */
  readonly introRate: number | undefined;
  readonly warnings: readonly string[];
  readonly maxStreamsPerCircuit: number;
}

export interface DefenceWishes {
  readonly proofOfWork: boolean | "auto";
  readonly maxStreamsPerCircuit: number;
  /** The Onionbalance address that this service is a backend of. */
  readonly frontend: string | undefined;
  /** The owner's own options, which have the last word. */
  readonly extra: ExtraTorrc;
}

/** The gate refuses the streams above the cap with a reply, and tor is the backstop behind it. */
const STREAM_MARGIN = 32;
const MAX_STREAMS = 65535;
/**
 * The introductions a second that tor takes from its queue. The effort rises only with a backlog.
 */
const DEFAULT_QUEUE_RATE = 250;
const INTRO_RATE = "HiddenServiceEnableIntroDoSRatePerSec";
const INTRO_BURST = "HiddenServiceEnableIntroDoSBurstPerSec";

export function chooseDefences(program: TorProgram, wishes: DefenceWishes): Defences {
  if (wishes.proofOfWork === true && !program.hasProofOfWork) {
    throw new Failure(
      `Proof of work is demanded, but tor ${program.version} was built without its pow module. ` +
        'Use a tor built with --enable-gpl, as Debian\'s is, or set tor.proof_of_work = "auto".',
    );
  }
  const { extra } = wishes;
  const proofOfWork = flagIn(extra, "HiddenServicePoWDefensesEnabled") ??
    (wishes.proofOfWork !== false && program.hasProofOfWork && !wishes.frontend);
  const maxStreams = numberIn(extra, "HiddenServiceMaxStreams") ?? wishes.maxStreamsPerCircuit;
  return {
    proofOfWork,
    ...chooseIntroLimit(extra, proofOfWork),
    // To tor, 0 is no limit.
    maxStreamsPerCircuit: maxStreams || MAX_STREAMS,
  };
}

/**
 * The introduction points drop what is over their limit, whatever its effort. That keeps the
 * puzzle from starting, and shuts out those who would solve it. So it is off beside proof of work.
 */
function chooseIntroLimit(
  extra: ExtraTorrc,
  proofOfWork: boolean,
): Pick<Defences, "introRateLimit" | "introRate" | "warnings"> {
  const rate = numberIn(extra, INTRO_RATE);
  const burst = numberIn(extra, INTRO_BURST);
  const isTuned = rate !== undefined || burst !== undefined;
  const introRateLimit = flagIn(extra, "HiddenServiceEnableIntroDoSDefense") ??
    (isTuned || !proofOfWork);
  const plain = { introRateLimit, introRate: undefined, warnings: [] };
  if (!proofOfWork || !introRateLimit) return plain;

  const queueRate = numberIn(extra, "HiddenServicePoWQueueRate") ?? DEFAULT_QUEUE_RATE;
  if (!isTuned) return { ...plain, introRate: 4 * queueRate };
  if ((rate ?? 0) > queueRate) return plain;
  const warning = `the introduction limit in "${extra.path}" keeps proof of work from starting. ` +
    `Remove it, or raise ${INTRO_RATE} above ${queueRate}`;
  return { ...plain, warnings: [warning] };
}

export function serviceOptions(
  defences: Defences,
  { folder, target, ports, frontend }: {
    folder: string;
    target: string;
    ports: readonly number[];
    frontend: string | undefined;
  },
): Option[] {
  const options: Option[] = [
    ["SocksPort", "0"],
    // On a slow link tor would send an upload again after 10 s. That slows the link further, and
    // the directory rejects the second copy as it would one from a wrong clock.
    ["CircuitStreamTimeout", "100"],
    ["HiddenServiceDir", folder],
    ...ports.map((port): Option => ["HiddenServicePort", `${port} ${target}`]),
    ["HiddenServiceExportCircuitID", "haproxy"],
    ...streamCapOptions(defences.maxStreamsPerCircuit),
    ["HiddenServiceEnableIntroDoSDefense", defences.introRateLimit ? "1" : "0"],
  ];
  if (defences.introRate) {
    options.push([INTRO_RATE, `${defences.introRate}`], [
      INTRO_BURST,
      `${10 * defences.introRate}`,
    ]);
  }
  if (defences.proofOfWork) options.push(["HiddenServicePoWDefensesEnabled", "1"]);
  if (frontend) options.push(["HiddenServiceOnionbalanceInstance", "1"]);
  return options;
}

export function streamCapFor(perCircuit: number): number {
  return Math.min(MAX_STREAMS, perCircuit + STREAM_MARGIN);
}

export function streamCapOptions(perCircuit: number): Option[] {
  return [
    ["HiddenServiceMaxStreams", String(streamCapFor(perCircuit))],
    ["HiddenServiceMaxStreamsCloseCircuit", "1"],
  ];
}

/** Why the site must not be published with this access, or undefined when it may be. */
export function whyNotPublishable(
  access: Access,
  frontend: string | undefined,
): string | undefined {
  if (!access.private) return undefined;
  if (frontend) {
    return "the site is private, which Onionbalance cannot honour, so it is not published. " +
      'Run "onionhost clients public", or drop tor.onionbalance_frontend';
  }
  if (access.clients.length > MAX_CLIENTS) {
    return `the site has more than ${MAX_CLIENTS} clients, so it is not published. Remove some`;
  }
  if (access.clients.length > 0) return undefined;
  return 'the site is private and has no valid client, so it is not published. Run "onionhost clients add NAME"';
}

/** Two publishers of one address would overwrite each other's descriptors. */
export function checkBackend({ address }: Identity, frontend: string | undefined): void {
  if (address !== frontend) return;
  throw new Failure(
    "tor.onionbalance_frontend is this instance's own address. Export the key for Onionbalance, " +
      'then give this backend another with "onionhost keys new --replace".',
  );
}

/**
 * tor replaces a key that it cannot read, and goes public when no client file loads. So it never
 * sees `keys/`: it gets a copy, written from values that we have parsed.
 */
export function writeWorkingCopy(
  folder: string,
  { identity, access, frontend }: {
    identity: Identity;
    access: Access;
    frontend: string | undefined;
  },
): void {
  const files = new Map(serviceFiles(identity, access));
  if (frontend) files.set("ob_config", `MasterOnionAddress ${frontend}\n`);
  removeWorkingCopy(folder);
  writeFolderAtomically(folder, files);
}

/** Writes the key again too: if it had gone missing, a reload would make tor invent another. */
export function addToWorkingCopy(
  folder: string,
  { identity, access }: { identity: Identity; access: Access },
): void {
  for (const [name, content] of serviceFiles(identity, access)) {
    if (!name.endsWith("/")) writeFileAtomically(join(folder, name), content);
  }
}

export function removeWorkingCopy(folder: string): void {
  removeDrafts(dirname(folder));
  removeIfPresent(folder);
}
