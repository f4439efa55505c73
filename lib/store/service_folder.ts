/** Reads and writes folders in tor's HiddenServiceDir layout. @module */

import { join } from "node:path";
import type { Bytes, FileTree } from "../base/bytes.ts";
import { causeOf, Failure } from "../base/errors.ts";
import { namesIn, statIfPresent } from "../base/paths.ts";
import { decodeText, readSmallFile } from "../base/text_file.ts";
import { parseAddress } from "../onion/address.ts";
import { type Access, authLine, type Client, parseAuthFile } from "../onion/client_key.ts";
import type { Identity } from "../onion/identity.ts";
import {
  checkMatch,
  decodePublicFile,
  decodeSecretFile,
  encodeTorFiles,
  HOSTNAME_FILE,
  PUBLIC_FILE,
  SECRET_FILE,
} from "../onion/tor_key.ts";
import { isDraft } from "./files.ts";

export const CLIENTS_FOLDER = "authorized_clients";
/** Keeps a site private when its last client is gone. tor itself would make it public. */
export const PRIVATE_MARKER = "private";
export const PRIVATE_MARKER_TEXT = 'This site stays private until "onionhost clients public".\n';

export interface StoredAccess extends Access {
  /** The client files that do not load, each with the reason. */
  readonly problems: readonly string[];
}

/** A folder on the disk, or in an archive. */
export interface FolderView {
  has(name: string): boolean;
  read(name: string): Bytes;
  namesIn(name: string): string[];
}

function viewOf(folder: string | FolderView): FolderView {
  return typeof folder !== "string" ? folder : {
    has: (name) => statIfPresent(join(folder, name)) !== undefined,
    read: (name) => readSmallFile(join(folder, name)),
    namesIn: (name) => namesIn(join(folder, name)),
  };
}

/** Reads the secret, and checks it against the public key and the hostname where they exist. */
export function readIdentity(folder: string | FolderView): Identity {
  const { has, read } = viewOf(folder);
  if (!has(SECRET_FILE)) throw new Failure(`${SECRET_FILE} is missing`);
  const identity = decodeSecretFile(read(SECRET_FILE));
  if (has(PUBLIC_FILE)) {
    checkMatch(identity, { address: decodePublicFile(read(PUBLIC_FILE)), by: PUBLIC_FILE });
  }
  if (has(HOSTNAME_FILE)) {
    const address = parseAddress(decodeText(read(HOSTNAME_FILE), HOSTNAME_FILE));
    checkMatch(identity, { address, by: `the ${HOSTNAME_FILE} file` });
  }
  return identity;
}

/** Fails closed: any file among the clients, even a damaged one, shows that privacy was meant. */
export function readAccess(folder: string | FolderView): StoredAccess {
  const view = viewOf(folder);
  const clients: Client[] = [];
  const problems: string[] = [];
  let marked = false;
  try {
    marked = view.has(PRIVATE_MARKER);
    for (const file of view.namesIn(CLIENTS_FOLDER)) {
      if (isDraft(file) || file === ".DS_Store") continue;
      const client = readClient(view, file);
      if (typeof client === "string") problems.push(`${CLIENTS_FOLDER}/${file} ${client}`);
      else clients.push(client);
    }
  } catch (error) {
    problems.push(`${CLIENTS_FOLDER} cannot be read (${causeOf(error)})`);
  }
  return { private: marked || clients.length + problems.length > 0, clients, problems };
}

/**
 * An import uses this. A client that is lost on the way could not visit, so a bad file stops it
 * all.
 */
export function wholeAccess(access: StoredAccess): Access {
  if (access.problems.length === 0) return access;
  throw new Failure(`${access.problems.join("; ")}. Mend or remove that first`);
}

function readClient({ read }: FolderView, file: string): Client | string {
  if (!file.endsWith(".auth")) return "is misnamed: it must end in .auth";
  try {
    const publicKey = parseAuthFile(decodeText(read(`${CLIENTS_FOLDER}/${file}`), file));
    if (publicKey) return { name: file.slice(0, -".auth".length), publicKey };
    return "is damaged: it must hold one line, descriptor:x25519:<52 base32 characters>";
  } catch (error) {
    return `cannot be read as text (${causeOf((error as Error).cause ?? "wrong encoding")})`;
  }
}

/** The files that say who may visit. */
export function accessFiles(access: Access): FileTree {
  const files = new Map([[`${CLIENTS_FOLDER}/`, ""]]);
  if (access.private) files.set(PRIVATE_MARKER, PRIVATE_MARKER_TEXT);
  for (const { name, publicKey } of access.clients) {
    files.set(`${CLIENTS_FOLDER}/${name}.auth`, `${authLine(publicKey)}\n`);
  }
  return files;
}

export function serviceFiles(identity: Identity, access: Access): FileTree {
  return new Map([...encodeTorFiles(identity), ...accessFiles(access)]);
}
