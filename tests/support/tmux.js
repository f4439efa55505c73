/** A program in an 80 by 24 terminal, on a tmux server of its own. */

import { SAFE_ENV } from "./program.js";
import { isAlive, run, until } from "./system.js";

export class Pane {
  /**
   * After the program, the pane shows its exit code and the terminal's mode. A shell instead leads
   * the session, as in any terminal. The pane owns `folder`.
   */
  static async open(command, { folder, env = {}, isShell = false }) {
    const pane = Object.assign(new Pane(), { folder });
    folder.write("tmux.conf", "set -g status off\nset -g set-clipboard on\nset -s escape-time 0\n");
    const variables = Object.entries({
      ...SAFE_ENV,
      NO_COLOR: "",
      BROWSER: "true",
      DISPLAY: "",
      WAYLAND_DISPLAY: "",
      ...env,
    });
    const shell = isShell
      ? 'echo $$ >"$0"; exec "$@"'
      : `sh -c 'echo $$ >"$0"; exec "$@"' "$0" "$@"; echo "exit $?"; stty -a | grep -o -- '-*icanon'; sleep 600`;
    await pane.tmux(
      ...["-f", folder.at("tmux.conf"), "new-session", "-d", "-x", "80", "-y", "24"],
      ...[
        "env",
        ...variables.map((pair) => pair.join("=")),
        "sh",
        "-c",
        shell,
        folder.at("pid"),
        ...command,
      ],
    );
    return pane;
  }

  tmux(...args) {
    return run(["tmux", "-u", "-S", this.folder.at("tmux"), ...args], {
      check: false,
      env: { LC_ALL: "C.UTF-8" },
    });
  }

  get pid() {
    return Number(this.folder.read("pid"));
  }

  async text() {
    return (await this.tmux("capture-pane", "-p")).stdout;
  }

  async show(format) {
    return (await this.tmux("display", "-p", format)).stdout.trim();
  }

  async press(...keys) {
    for (const key of keys) await this.tmux("send-keys", key);
  }

  waitFor(pattern, seconds) {
    let text;
    return until(async () => pattern.test(text = await this.text()) && text, {
      seconds,
      explain: () => `no ${pattern} in:\n${text}`,
    });
  }

  /** Closing the terminal must end the program too. */
  async [Symbol.asyncDispose]() {
    await this.tmux("kill-server");
    await until(() => !isAlive(this.pid));
    this.folder[Symbol.dispose]();
  }
}
