/** Knows the files that vouch for another file's bytes: signatures, and lists of checksums. @module */

export const SIGNATURE_SUFFIXES = [".asc", ".sig", ".sign", ".gpg", ".minisig"] as const;
/** A file that has one of these beside it must keep its bytes. */
export const PROOF_SUFFIXES: readonly string[] = [
  ...SIGNATURE_SUFFIXES,
  ...[".sigstore", ".sigstore.json", ".p7s", ".ots"],
  ...["md5", "sha1", "sha256", "sha512", "b2"].flatMap((hash) => [`.${hash}`, `.${hash}sum`]),
];
export const MAX_CHECKSUM_LIST_BYTES: number = 16 * 1024 * 1024;

export function isChecksumList(name: string): boolean {
  return /(^|[._-])((md5|sha\d*|b[23]|blake\w*|check)[_-]?sums?\d*|hashes)([._-]|$)|\.(md5|sha\d+|sfv)(\.txt|\.asc)?$|^(In)?Release$/i
    .test(name);
}

/** Returns the paths that a list names, in the forms of GNU's tools, BSD's and apt. */
export function pathsInChecksumList(text: string): Set<string> {
  const lines =
    /^\s*\\?[\da-f]{32,128}[ \t]+(?:\d+ +(?=\S))?\*?(.+?)$|^[\w-]+ ?\((.+)\) ?= ?\S+$|^(\S.*?) [\da-f]{8}$/gim;
  const short = text.split("\n").filter((line) => line.length < 4400).map((line) => line.trimEnd())
    .join("\n");
  return new Set(
    short.matchAll(lines).map(([, gnu, bsd, sfv]) => (gnu ?? bsd ?? sfv!).replace(/^\.\//, "")),
  );
}
