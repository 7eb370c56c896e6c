// What a screen may claim, from what it was last told. It is pure, and takes the time as an argument.

const STALE_MS = 2500; // the unit judges every second
const LOST_MS = 10000; // Wi-Fi drops out for less than this without harm

export const noNews = (now) => ({ told: null, toldAt: now, refusal: null, setUp: false, asked: false });

// `told` is null while there is nothing to tell. It is as old as the question, plus `ageS`.
export function withAnswer(news, told, ageS, askedAt) {
  const answered = { ...news, refusal: null, setUp: told === null, asked: true };
  return told === null ? answered : { ...answered, told, toldAt: askedAt - 1000 * ageS };
}

export const withRefusal = (news, refusal) => ({ ...news, refusal, setUp: false, asked: true });

// `live` is null unless it is fresh. Only alarms may be shown from `last`, and only as old.
export function current(news, now) {
  // Either way, as a phone's clock can be set back.
  const ageMs = Math.abs(now - news.toldAt);
  const locked = [401, 403].includes(news.refusal?.status);
  const fresh = news.told !== null && ageMs <= STALE_MS && !locked && !news.setUp;
  return {
    live: fresh ? news.told : null,
    last: news.told,
    locked: locked ? news.refusal : null,
    setUp: news.setUp,
    waiting: !news.asked,
    lost: !fresh && ageMs > LOST_MS,
  };
}
