/** The starter site, which a first start writes into the data folder. @module */

import notFound from "./starter/404.html" with { type: "text" };
import icon from "./starter/favicon.svg" with { type: "text" };
import index from "./starter/index.html" with { type: "text" };
import style from "./starter/style.css" with { type: "text" };

export const STARTER_SITE: ReadonlyMap<string, string> = new Map([
  ["404.html", notFound],
  ["favicon.svg", icon],
  ["index.html", index],
  ["style.css", style],
]);
