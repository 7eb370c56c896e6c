// What every screen shares. Everything goes in as text, never as markup.

const PIECE_BYTES = 400000;
const OUTCOME_MS = 120000;

export const byId = (id) => document.getElementById(id);
export const fromTemplate = (id) => byId(id).content.firstElementChild.cloneNode(true);
export const sleep = (ms) => new Promise((done) => setTimeout(done, ms));

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function say(text, good = false) {
  Object.assign(byId("said"), { textContent: text, hidden: !text, className: good ? "done" : "warning" });
  if (text) byId("said").scrollIntoView({ block: "nearest" });
}

// A GET, or with a body a POST. It throws the unit's own words.
export async function ask(path, body, timeoutMs = 70000) {
  const raw = body instanceof Blob;
  // From the origin, as fetch refuses an address that holds the password.
  const answer = await fetch(new URL(path, location.origin), {
    method: body === undefined ? "GET" : "POST",
    headers: { "X-Breathwatch": "1", "Content-Type": raw ? "application/octet-stream" : "application/json" },
    body: raw ? body : JSON.stringify(body),
    signal: AbortSignal.timeout(timeoutMs),
  });
  const content = await answer.json();
  if (!answer.ok) throw Object.assign(new Error(content.error), { status: answer.status });
  return content;
}

// Runs an action with its button disabled, and shows what goes wrong.
export function on(target, type, action) {
  target.addEventListener(type, async (event) => {
    event.preventDefault();
    const button = event.submitter ?? target;
    button.disabled = true;
    say("");
    try {
      await action(event);
    } catch (error) {
      say(error.status || error.own ? error.message : "The unit does not answer. Check that this phone is on its network.");
    } finally {
      button.disabled = false;
    }
  });
}

export const mistake = (text) => Object.assign(new Error(text), { own: true });

// The unit starts again with a change, and so does this page's server.
export async function settled(number, password) {
  for (const end = Date.now() + OUTCOME_MS; Date.now() < end; ) {
    await sleep(500);
    try {
      const access = await ask("/access.json", undefined, 3000);
      if (access.on_trial || access.outcome.number < number) continue;
      if (access.outcome.problem) throw mistake(access.outcome.problem);
      return access;
    } catch (error) {
      if (error.own) throw error;
      if (error.status === 401 && !password) return location.assign("/");
      if (error.status === 401) await ask("/login", { password }).catch(() => {});
    }
  }
  throw mistake("The unit has not come back. Look at its lights.");
}

// Gives the change's number. A busy unit can start again before its answer is out, so only a refusal is final.
async function change(path, body) {
  const { outcome } = await ask("/access.json");
  return ask(path, body).catch((error) => {
    if (error.status) throw error;
    return outcome.number + 1;
  });
}

export async function save(changes) {
  const number = await change("/settings", { changes });
  say("The unit is starting again, and watches nobody meanwhile…");
  const access = await settled(number, changes["page.password"]);
  say("");
  return access;
}

export async function restore(file) {
  let number = null;
  for (let offset = 0; offset === 0 || offset < file.size; offset += PIECE_BYTES) {
    say(`Sending the backup: ${Math.round((100 * offset) / (file.size || 1))} %`);
    const send = offset + PIECE_BYTES < file.size ? ask : change;
    number = await send(`/restore/${offset}/${file.size}`, file.slice(offset, offset + PIECE_BYTES));
  }
  await settled(number);
  location.assign("/");
}
