/** An inbox's key, its posts, and the real age as the judge of what it stores. */

import { Buffer } from "node:buffer";
import { request } from "./http.js";
import { onionhost, serve } from "./program.js";
import { run, tempFolder } from "./system.js";

export const BOUNDARY = "----edge";
export const MULTIPART = { "content-type": `multipart/form-data; boundary=${BOUNDARY}` };
export const CODE = /[A-Z2-7]{4}(?:-[A-Z2-7]{4}){6}/;

/** The reader's machine: a folder with `desk.key` in it. */
export async function readersDesk(...options) {
  const folder = tempFolder();
  const { stdout } = await onionhost(["inbox", "keygen", folder.at("desk.key"), ...options], {
    check: true,
  });
  return Object.assign(folder, { key: folder.at("desk.key"), recipient: stdout.trim() });
}

export function serveInbox({ recipient }, { args = [], ...options } = {}) {
  return serve({ "index.html": "<h1>Site</h1>" }, {
    args: ["--inbox", recipient, ...args],
    ...options,
  });
}

/** Each part is a name, its content, and for a file the file's name. */
export function formBody(parts) {
  return Buffer.concat([
    ...parts.flatMap(([name, content, filename]) => [
      `--${BOUNDARY}\r\nContent-Disposition: form-data; name="${name}"` +
      `${filename === undefined ? "" : `; filename="${filename}"`}\r\n\r\n`,
      content,
      "\r\n",
    ]),
    `--${BOUNDARY}--\r\n`,
  ].map((piece) => Buffer.from(piece)));
}

export function postOptions(parts, headers = {}) {
  const body = formBody(parts);
  return {
    method: "POST",
    headers: { ...MULTIPART, "content-length": body.length, ...headers },
    body: body.toString("latin1"),
  };
}

export function post({ port }, parts, { path = "/drop", headers } = {}) {
  return request(port, path, postOptions(parts, headers));
}

export function sealedFiles(inbox) {
  return [...Deno.readDirSync(inbox)].filter(({ name }) => name.endsWith(".zip.age"))
    .map(({ name }) => `${inbox}/${name}`);
}

/** Returns a folder of what `age -d` and `unzip` make of a submission. */
export async function openedByAge(sealed, key, age = "age") {
  const folder = tempFolder();
  await run([age, "-d", "-i", key, "-o", folder.at("all.zip"), sealed]);
  await run(["unzip", "-q", "all.zip"], { cwd: folder.path, env: { LC_ALL: "C.UTF-8" } });
  return folder;
}
