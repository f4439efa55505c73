/** Takes the folders out of paths that lead to the author's disk. @module */

import { accountIn } from "../media/traces.ts";
import type { Cleaning } from "./cleaning.ts";

export const LOCAL_PATHS = "paths on the author's disk";

const FILE_URL = String.raw`[Ff]ile:[\\/]+`;
const ON_WINDOWS = String.raw`(?<![\w\\])[A-Za-z]:[\\/]|(?<![\w\\:])\\{2,4}[\w.$-]+\\`;
/** PDF writes `C:\Users` as `/C/Users`. */
const HOME = String
  .raw`/(?:(?:var/|usr/|export/)?home|(?:[A-Z]/|mnt/[a-z]/)?Users|Volumes|run/media)/`;
const ANY_START = String.raw`${FILE_URL}|${ON_WINDOWS}|(?<![\w.:/=-])${HOME}`;

/** An editor makes a path to another disk relative by climbing to the root. */
const FROM_THE_ROOT = String.raw`(?:\.\./){3,}(?:media|mnt|tmp)/[^/]+/`;

const LOCAL_PATH = new RegExp(
  String
    .raw`^\s*(?:${FILE_URL}|${ON_WINDOWS}|${FROM_THE_ROOT}|~/|(?:(?:\.\./)*\.\.)?${HOME}[^/]+/|/(?:media|mnt|tmp|root)/)`,
);
/** A site has such paths too, so of a link only one that ends in a file and in no page counts. */
const LOCAL_LINK = new RegExp(
  String
    .raw`^\s*(?:${FILE_URL}|${ON_WINDOWS}|${FROM_THE_ROOT}|(?:(?:\.\./)*\.\.)?${HOME}[^/]+/.*\.(?!html?$|php$)\w{2,5}$)`,
);
const USER_FOLDER =
  /(?:^|[\\/])(?:home|Users|run\/media|personal|Documents(?: |%20)and(?: |%20)Settings)[\\/]+([^\\/]{1,64})(?=[\\/])/i;

/** A path in quotes ends at the quote, and any other at a space. A web address is passed over. */
function foldersAfter(start: string): RegExp {
  const quoted = String
    .raw`(?<=["']|&quot;|&apos;)(?:${start})(?:(?:[^"'<>|;&\r\n{}]|&amp;){0,400}[\\/])?`;
  return new RegExp(
    String.raw`(https?://[^\s"'<>]*)|${quoted}|(?:${start})(?:[^\s"'<>|;&(){}]{0,400}[\\/])?`,
    "g",
  );
}
const IN_CODE = foldersAfter(ANY_START);
const IN_FILE_URLS = foldersAfter(FILE_URL);

/** Returns the last name of a path on the author's disk, or undefined for any other value. */
export function withoutFolders(
  value: string,
  cleaning: Cleaning,
  { isLink = false } = {},
): string | undefined {
  return (isLink ? LOCAL_LINK : LOCAL_PATH).test(value) ? lastNameOf(value, cleaning) : undefined;
}

/** Takes a path that is known to be the author's own. */
export function lastNameOf(path: string, cleaning: Cleaning): string {
  note(path, cleaning);
  const name = path.slice(Math.max(path.lastIndexOf("/"), path.lastIndexOf("\\")) + 1);
  return name === "" || userIn(`${path}/`) === name ? "file" : name;
}

/** Takes the folders out of the paths within a field's code or a connection string. */
export function withoutFoldersInCode(code: string, cleaning: Cleaning): string {
  return removing(code, IN_CODE, cleaning);
}

/** Does the same for `file:` URLs alone. In a formula or a style, any other path may be data. */
export function withoutFoldersInUrls(text: string, cleaning: Cleaning): string {
  return text.includes("ile:") ? removing(text, IN_FILE_URLS, cleaning) : text;
}

function removing(text: string, pattern: RegExp, cleaning: Cleaning): string {
  return text.replace(pattern, (folders, webAddress) => {
    if (!webAddress) note(folders, cleaning);
    return webAddress ?? "";
  });
}

/** Returns whose home folder a path passes through, unless many machines have such a user. */
export function userIn(path: string): string | undefined {
  const user = USER_FOLDER.exec(path)?.[1];
  return user && accountIn(user).length > 0 ? user : undefined;
}

function note(path: string, cleaning: Cleaning): void {
  cleaning.removed.add(LOCAL_PATHS);
  const user = userIn(path);
  if (user) cleaning.report({ kind: "home-path", text: user });
}
