/** Certificates made by openssl, to check ours against. */

import { run } from "./system.js";

const KEY_KINDS = { ec: ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"], rsa: ["rsa:2048"] };

/**
 * Writes `name.crt` and `name.key`. With no `host` it is an authority; with no `issuer`, a root.
 */
export async function issue(
  folder,
  name,
  { issuer = "", host = "", kind = "ec", wrapper = [] } = {},
) {
  await run([
    ...[
      ...wrapper,
      "openssl",
      "req",
      "-x509",
      "-newkey",
      ...KEY_KINDS[kind],
      "-nodes",
      "-days",
      "30",
    ],
    ...["-subj", `/CN=${name}`, "-keyout", `${name}.key`, "-out", `${name}.crt`],
    ...issuer ? ["-CA", `${issuer}.crt`, "-CAkey", `${issuer}.key`] : [],
    ...host
      ? ["-addext", `subjectAltName=DNS:${host}`, "-addext", "basicConstraints=CA:FALSE"]
      : [],
  ], { cwd: folder.path });
  return { crt: folder.read(`${name}.crt`), key: folder.read(`${name}.key`) };
}

/** curl with `host` on loopback. The output ends with the status and the HTTP version. */
export function curlTls(url, { ca, host = "localhost", args = [] }) {
  const { port, pathname } = new URL(url);
  const target = [
    "--noproxy",
    "*",
    "--resolve",
    `${host}:${port}:127.0.0.1`,
    `https://${host}:${port}${pathname}`,
  ];
  return run([
    "curl",
    "-sSi",
    "--cacert",
    ca,
    "-w",
    " %{http_code} %{http_version}",
    ...args,
    ...target,
  ], { check: false });
}
