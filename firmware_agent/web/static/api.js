// Requests to the unit or the station.

const ANSWER_MS = 70000; // a test of every contact is the slowest
const OUTCOME_MS = 60000;
const NO_ANSWER = "The unit does not answer. Check that this phone is on its network.";

// In words for the user. `fields` has a message for each field that is wrong.
export class Refusal extends Error {
  constructor(text, fields = {}, status = null) {
    super(text);
    this.fields = fields;
    this.status = status;
  }
}

export const mistake = (key, text) => new Refusal("Mend what is marked.", { [key]: text });

const changes = { underWay: 0, endedAt: 0 };

// A change of password refuses the old session a moment before it brings the new one.
export const changedSince = (time) => changes.underWay > 0 || changes.endedAt >= time;

// A GET, or with a body a POST. It throws only a Refusal.
export async function ask(path, body, timeoutMs = ANSWER_MS) {
  const raw = body instanceof Blob;
  const limit = new AbortController();
  const timer = setTimeout(() => limit.abort(), timeoutMs);
  if (body !== undefined) changes.underWay += 1;
  try {
    // From the origin, as fetch refuses an address that holds the password.
    const answer = await fetch(new URL(path, location.origin), {
      method: body === undefined ? "GET" : "POST",
      headers: { "X-Breathwatch": "1", "Content-Type": raw ? "application/octet-stream" : "application/json" },
      body: raw ? body : JSON.stringify(body),
      signal: limit.signal,
    });
    const content = await answer.json();
    if (!answer.ok) throw new Refusal(content.error, content.fields, answer.status);
    return content;
  } catch (error) {
    throw error instanceof Refusal ? error : new Refusal(NO_ANSWER);
  } finally {
    clearTimeout(timer);
    if (body !== undefined) Object.assign(changes, { underWay: changes.underWay - 1, endedAt: Date.now() });
  }
}

// Makes a change, and waits until it is known to work: a new reader is tried first.
export async function change(path, body) {
  const number = await ask(path, body);
  for (const end = Date.now() + OUTCOME_MS; Date.now() < end; ) {
    const access = await ask("/access.json", undefined, 3000).catch(() => null);
    if (access && !access.on_trial && access.outcome.number >= number) {
      if (access.outcome.problem) throw new Refusal(access.outcome.problem);
      return;
    }
    await new Promise((done) => setTimeout(done, 500));
  }
  throw new Refusal(NO_ANSWER);
}
