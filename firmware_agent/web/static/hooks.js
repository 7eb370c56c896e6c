// How screens follow the unit, the address and what has been typed.

import { ask, changedSince } from "/api.js";
import { current, noNews, withAnswer, withRefusal } from "/news.js";
import { useEffect, useState } from "/vendor/htm-preact.js";

const NEWS_MS = 500;
const TICK_MS = 200;
const POLL_ANSWER_MS = 2500;

function poll(path, everyMs, onAnswer, onRefusal, timeoutMs) {
  let timer = null;
  let stopped = false;
  const again = async () => {
    const askedAt = Date.now();
    await ask(path, undefined, timeoutMs).then(
      (answer) => stopped || onAnswer(answer, askedAt),
      (refusal) => stopped || (refusal.status === 401 && changedSince(askedAt)) || onRefusal(refusal),
    );
    if (!stopped) timer = setTimeout(again, everyMs);
  };
  again();
  return () => {
    stopped = true;
    clearTimeout(timer);
  };
}

// The latest answer, and never an earlier one once a request has failed. A new `turn` asks at once.
export function usePoll(path, everyMs, turn = 0) {
  const [latest, setLatest] = useState({});
  const answered = (data) => setLatest({ path, data });
  const refused = (refusal) => setLatest({ path, refusal });
  useEffect(() => poll(path, everyMs, answered, refused, POLL_ANSWER_MS + everyMs), [path, turn]);
  return latest.path === path ? latest : {};
}

// Follows /state.json, and draws again as it ages. `pick` gives what it tells, or undefined for no news.
export function useNews(pick) {
  // The wall clock, since the other one stops while a phone sleeps.
  const [news, setNews] = useState(() => noNews(Date.now()));
  const [, setNow] = useState(0);
  useEffect(() => {
    const answered = (answer, askedAt) => {
      const told = pick(answer);
      if (told !== undefined) setNews((before) => withAnswer(before, told, answer.age_s, askedAt));
    };
    poll("/state.json", NEWS_MS, answered, (refusal) => setNews((before) => withRefusal(before, refusal)), POLL_ANSWER_MS);
    const tick = () => setNow(Date.now());
    setInterval(tick, TICK_MS);
    document.addEventListener("visibilitychange", tick);
  }, []);
  const seen = current(news, Date.now());
  document.body.classList.toggle("stale", !seen.live);
  return seen;
}

export const link = (...parts) => `#/${parts.map(encodeURIComponent).join("/")}`;
export const go = (...parts) => location.assign(link(...parts));

function route() {
  try {
    return location.hash.slice(2).split("/").map(decodeURIComponent);
  } catch {
    return [""];
  }
}

export function useRoute() {
  const [parts, setParts] = useState(route);
  useEffect(() => {
    addEventListener("hashchange", () => {
      setParts(route());
      scrollTo(0, 0);
    });
  }, []);
  return parts;
}

// What has been typed, kept across a reload. Patching it with null forgets it. Never give it a password.
export function useDraft(key, storage = sessionStorage) {
  const read = () => JSON.parse(storage.getItem(key) ?? "{}");
  const [, setTurn] = useState(0);
  const patch = (changes) => {
    if (changes === null) storage.removeItem(key);
    else storage.setItem(key, JSON.stringify({ ...read(), ...changes }));
    setTurn((turn) => turn + 1);
  };
  return [read(), patch];
}
