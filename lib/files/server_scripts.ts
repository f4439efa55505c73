/** Knows by name the source that a server runs, and that often holds its passwords. @module */

const SCRIPT =
  /\.(php\d*|ph(tml?|ar|ps|t)|as(p|px|hx|mx|cx|ax|a)|(cs|vb)html|jsp[xf]?|cf[mc]|f?cgi|wsgi|shtml|erb)(?![a-z\d])/i;
/** These are also the codes of languages, as in `index.pl.html`, so only a backup's ending may follow. */
const SHORT_ENDING =
  /\.(pl|pm|py[co]?|rb|inc|module|install|theme)(\W*|[._-](bak|backup|old|orig|save|sw.|tmp|txt|dist|gz|\d+)\W*)$/i;
const SETTINGS = /^#?(wp-config|localsettings|web\.config)(?![a-z\d])/i;
/** `prism.php.min.js` is for the browser. */
const FOR_BROWSERS = /\.(m?js|css|png|jpe?g|gif|svg|webp)$/i;

/** A backup counts too, such as `a.php~`, `a.php.bak` or `#a.php#`. */
export function isServerScript(name: string): boolean {
  return !FOR_BROWSERS.test(name) &&
    (SCRIPT.test(name) || SHORT_ENDING.test(name) || SETTINGS.test(name));
}
