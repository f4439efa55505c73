/** What takes hours, from the events of a real tor (see `record.js`) against a clock of our own. */

import { ClockWatch } from "../../lib/tor/health/clock.ts";
import { parseEvent } from "../../lib/tor/control/control_port.ts";
import { Health } from "../../lib/tor/health/health.ts";
import { RemedySchedule, RestartBudget } from "../../lib/tor/process/recovery.ts";
import { deepEqual, equal, includes, match, ok } from "../support/check.js";
import { seeded } from "../support/random.js";

const [SECOND, MINUTE, HOUR] = [1000, 60_000, 3_600_000];
const ROWS = Deno.readTextFileSync(new URL("recording.jsonl", import.meta.url)).trim().split("\n")
  .map((line) => JSON.parse(line));
const is = (action) => ({ words }) => words?.[1] === action;
const CREATED = ROWS.filter(is("CREATED"));
const [LABEL, FIRST, SECOND_ID] = [CREATED[0].words[2], CREATED[0].words[5], CREATED[1].words[5]];
const START = ROWS.filter(({ at }) => at < CREATED[2].at);
const NEW_PERIOD = ROWS.filter(({ at, words }) => at >= CREATED[2].at && words?.[0] === "HS_DESC");
const STEADY = START.findLast(({ checkup }) => checkup).checkup;
const CUT = { openConnections: 0, introCircuits: [] };

/** One tor process as the supervisor sees it. */
class Replay {
  time = 0;
  now = () => this.time;
  clock = new ClockWatch(this.now);
  budget = new RestartBudget(this.now);
  states = [];
  remedies = [];
  restarts = [];
  bytesRead = 0;

  constructor(firstHop = "relay") {
    this.firstHop = firstHop;
    this.launch();
  }

  launch() {
    const { firstHop, clock, now } = this;
    this.health = new Health({ label: LABEL, firstHop, clock, now });
    this.schedule = new RemedySchedule(now);
  }

  play(rows) {
    const offset = this.time - rows[0].at;
    for (const { at, words, fields = {}, checkup } of rows) {
      this.time = Math.max(this.time, at + offset);
      if (checkup) this.#checkUp({ ...checkup, bytesRead: this.bytesRead += 514 });
      else this.health.onEvent({ words, fields: new Map(Object.entries(fields)) });
      this.#note();
    }
    return this;
  }

  say(line) {
    this.health.onEvent(parseEvent(line));
    this.#note();
  }

  /** Lets time pass with tor as it was when all was well, but for `change`. */
  wait(ms, { bytes = 514, ...change } = {}) {
    for (const end = this.time + ms; this.time < end;) {
      this.time += 2 * SECOND;
      this.#checkUp({ ...STEADY, ...change, bytesRead: this.bytesRead += bytes });
      this.#note();
    }
    return this;
  }

  /** The recorded first uploads again, for this descriptor. `answer` gives each one's fate. */
  upload(id, answer = () => "UPLOADED") {
    const sent = START.filter(is("UPLOAD")).filter(({ words }) => words[5] === FIRST)
      .map(({ words }) => words[4]);
    for (const relay of sent) this.say(`HS_DESC UPLOAD ${LABEL} UNKNOWN ${relay} ${id}`);
    sent.forEach((relay, index) => {
      const fate = answer(index);
      const rest = fate === "FAILED" ? `${id} REASON=UPLOAD_REJECTED` : "";
      if (fate) this.say(`HS_DESC ${fate} ${LABEL} UNKNOWN ${relay} ${rest}`);
    });
    return this;
  }

  #checkUp(checkup) {
    this.health.onCheckup(checkup);
    const remedy = this.schedule.take(this.health.verdict());
    if (remedy) this.remedies.push(remedy);
  }

  #note() {
    this.verdict = this.health.verdict();
    if (this.states.at(-1) !== this.verdict.state) this.states.push(this.verdict.state);
    if (!this.budget.shouldRestart(this.verdict)) return;
    this.restarts.push(this.time);
    this.launch();
  }
}

const published = () => new Replay().play(START);
const UP = ["starting", "publishing", "ready"];

Deno.test("ready comes with the last upload, and not before", () => {
  const last = START.findLastIndex(is("UPLOADED"));
  const firstRound = START.filter((row, index) => index <= last && !is("CONSENSUS_ARRIVED")(row));
  deepEqual(new Replay().play(firstRound.slice(0, -1)).states, UP.slice(0, 2));
  deepEqual(new Replay().play(firstRound).states, UP);
});

Deno.test("a day of uploads, with dead directories and a new time period, stays ready", () => {
  const [replay, random] = [published(), seeded(5)];
  let ids = [FIRST, SECOND_ID];
  for (let hour = 0; hour < 24; hour += 1.5) {
    for (const id of ids) {
      const dead = random.bytes(2).map((byte) => byte % 7);
      replay.wait(0.75 * HOUR).upload(id, (index) => !dead.includes(index) && "UPLOADED");
    }
    if (hour !== 12) continue;
    replay.play(NEW_PERIOD);
    ids = [SECOND_ID, CREATED[2].words[5]];
  }
  deepEqual([replay.states, replay.remedies, replay.restarts], [UP, [], []]);
});

Deno.test("after an outage of half a day, ready waits for a new consensus and a new set-up", () => {
  const [old, fresh] = ["old", "fresh"].map((id) => ({
    consensus: { id, lifetimeSecs: 3 * 3600 },
  }));
  const replay = published().wait(MINUTE, old).wait(12 * HOUR, { ...CUT, ...old }).wait(
    4 * SECOND,
    old,
  );
  replay.upload(FIRST).upload(SECOND_ID).wait(20 * SECOND, old);
  includes(replay.verdict, {
    state: "degraded",
    reason: /list of relays is out of date/,
    remedy: "retry",
  });
  includes(replay.wait(20 * SECOND, fresh).verdict, { state: "degraded", remedy: "republish" });
  replay.health.onRemedy("republish");
  equal(replay.wait(2 * SECOND, fresh).upload(FIRST).upload(SECOND_ID).verdict.state, "ready");
});

Deno.test("uploads that get no answer are a fault within 5 minutes, until one gets through", () => {
  const replay = published().wait(HOUR);
  for (const id of [FIRST, SECOND_ID]) replay.upload(id, () => false);
  includes(replay.wait(3 * MINUTE).verdict, { state: "degraded", reason: /no directory answers/ });
  includes(replay.upload(FIRST, () => false).wait(10 * MINUTE).verdict, { state: "degraded" });
  ok(replay.remedies.includes("republish"));
  includes(replay.upload(FIRST).upload(SECOND_ID).verdict, { state: "ready" });
  deepEqual(replay.restarts, []);
});

Deno.test("one descriptor that is rejected everywhere is a fault, though the other is accepted", () => {
  for (const [bad, good] of [[FIRST, SECOND_ID], [SECOND_ID, FIRST]]) {
    const replay = published().wait(HOUR).upload(bad, () => "FAILED").upload(good);
    includes(replay.wait(HOUR).upload(good).verdict, {
      state: "degraded",
      reason: /one of the two descriptors.*reject/,
    });
  }
});

Deno.test("the acceptances of one descriptor are not credited to the other", () => {
  const replay = published().wait(HOUR).upload(FIRST, () => false).upload(SECOND_ID);
  equal(replay.wait(3 * MINUTE).verdict.state, "degraded");
});

Deno.test("a new period's descriptor that is never sent, or one that expires, is a fault", () => {
  match(published().play(NEW_PERIOD.slice(0, 1)).wait(5 * MINUTE).verdict.reason, /not sent/);
  const replay = published();
  equal(replay.wait(2.9 * HOUR).verdict.state, "ready");
  includes(replay.wait(0.2 * HOUR).verdict, { state: "degraded", reason: /expired/ });
});

Deno.test("after an outage, ready waits until the descriptors name the points that are open", () => {
  const renewed = { introCircuits: STEADY.introCircuits.map((id) => `9${id}`) };
  const back = () => published().wait(45 * SECOND, { ...CUT, bytes: 0 }).wait(4 * SECOND, renewed);
  equal(back().verdict.state, "degraded");
  equal(back().upload(FIRST).wait(MINUTE, { introCircuits: ["91"] }).verdict.state, "degraded");
  equal(back().upload(FIRST).upload(SECOND_ID).verdict.state, "ready");
  // tor has gone back to the same points, and has nothing new to upload.
  includes(back().wait(12 * SECOND, renewed), { states: [...UP, "degraded", "ready"] });
});

Deno.test("a silent link is a fault within 7 minutes, and a quiet one is none", () => {
  const quiet = published();
  for (let count = 0; count < 12; count++) quiet.wait(5 * MINUTE, { bytes: 126 }).wait(SECOND);
  deepEqual(quiet.states, UP);
  includes(quiet.wait(6.5 * MINUTE, { bytes: 126 }).verdict, {
    state: "degraded",
    reason: /nothing arrives/,
    remedy: "reconnect",
  });
});

Deno.test("short outages cost no restart, and endless ones at most four a day", () => {
  const flaky = published();
  for (let count = 0; count < 20; count++) {
    flaky.wait(9 * MINUTE, { ...CUT, bytes: 0 }).wait(MINUTE).upload(FIRST).upload(SECOND_ID);
  }
  deepEqual([flaky.restarts, flaky.verdict.state], [[], "ready"]);

  const hunted = published();
  while (hunted.time < 48 * HOUR) {
    const count = hunted.restarts.length;
    while (hunted.restarts.length === count) hunted.wait(MINUTE, { ...CUT, bytes: 0 });
    equal(hunted.play(START).verdict.state, "ready");
  }
  ok(hunted.restarts[0] > 10 * MINUTE && hunted.restarts.length >= 8);
  hunted.restarts.slice(4).forEach((time, index) => ok(time - hunted.restarts[index] >= 24 * HOUR));
});

Deno.test("a frozen tor draws on the same four restarts", () => {
  let time = 0;
  const budget = new RestartBudget(() => time);
  const freezeAt = (hour) => (time = hour * HOUR, budget.shouldRestart({ isFrozen: true }));
  deepEqual([0, 1, 2, 3, 4, 23.9, 24, 24.5].map(freezeAt), [1, 1, 1, 1, 0, 0, 1, 0].map(Boolean));
});

Deno.test("a flood that takes every introduction point causes no restart, and drops no visitor", () => {
  const replay = published().wait(2 * HOUR, { introCircuits: [], hasVisitors: true, bytes: 1e6 });
  deepEqual([replay.verdict.state, replay.remedies, replay.restarts], ["degraded", [], []]);
});

Deno.test("a first download that crawls is no fault, whatever single relays do", () => {
  const replay = new Replay("bridge").play(
    START.slice(0, START.findIndex(is("CREATED")))
      .filter(({ fields, checkup }) => !checkup && !(fields.PROGRESS > 30)),
  );
  replay.say(
    'STATUS_CLIENT WARN BOOTSTRAP PROGRESS=30 WARNING="DONE" REASON=DONE RECOMMENDATION=ignore',
  );
  replay.health.onComplaint("Tried connecting to router, but its keys were not as expected");
  includes(replay.wait(HOUR, { introCircuits: [] }).verdict, {
    isProblem: undefined,
    reason: /still waiting/,
  });
  deepEqual(replay.restarts, []);
});

Deno.test("a wrong clock is never restarted for, and one relay's word can be outvoted", () => {
  const object = ({ clock }, port, amount = "ahead by 2 hours, 1 minutes") =>
    clock.onLine(
      `Received NETINFO cell with skewed time (OR:127.0.0.1:${port}): It seems that our clock is ` +
        `${amount}, or that theirs is behind, or they are sending us the wrong time.`,
    );
  const old = { consensusAgeSecs: 9000 };
  const alone = published();
  object(alone, 1);
  deepEqual(alone.wait(MINUTE, old).states, UP);

  const many = (checkup) => {
    const replay = published().wait(SECOND, checkup);
    for (const port of [1, 2, 3, 4]) object(replay, port);
    return replay.wait(HOUR, { ...checkup, bytes: 0 });
  };
  includes(many(old).verdict, { state: "degraded", reason: /about 2 hours ahead/ });
  deepEqual(many(old).restarts, []);
  // A consensus that is minutes old by our clock would have to come from the future.
  equal(many({ consensusAgeSecs: 300 }).clock.doubt(), undefined);
});
