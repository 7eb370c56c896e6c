// The settings and the tests. Only what has been typed is sent, so another phone's changes stay.

import { ask, change } from "/api.js";
import { Backup, Bundle } from "/backup.js";
import { link, useDraft, usePoll } from "/hooks.js";
import { html, useState } from "/vendor/htm-preact.js";
import { Awaited, Button, Check, Field, Form, Screen, numberOf } from "/widgets.js";

const isHidden = (field) => field.kind === "secret" || field.kind === "password";

export const TestBuzzer = () => html`<${Button} action=${() => ask("/test/buzzer", {})}>Sound the buzzer<//>`;
export const testContacts = async () => (await ask("/test/contacts", {})).join("\n");

export function Settings({ seen, tell }) {
  const [saves, setSaves] = useState(0);
  const { data, refusal } = usePoll("/settings.json", 3000, saves);
  const [plain, patch] = useDraft("settings");
  const [secrets, setSecrets] = useState({}); // null to remove one
  const typed = { ...plain, ...secrets };

  async function save() {
    const changes = changesOf(data.groups.flatMap((group) => group.fields), typed);
    if (!Object.keys(changes).length) return "Nothing has been changed.";
    await change("/settings", { changes });
    patch(null);
    setSecrets({});
    setSaves(saves + 1);
    const { unit } = await ask("/state.json").catch(() => ({}));
    const reader = unit?.health.find((each) => each.part === "reader").problem;
    return reader ? `Saved, but there is trouble with the reader: ${reader}.` : "Saved.";
  }

  function input(field) {
    const { key, label, hint, kind, value } = field;
    if (!isHidden(field)) {
      return html`<${Field} key=${key} name=${key} ...${{ label, hint, kind }} placeholder=${field.default} value=${typed[key] ?? value} set=${(text) => patch({ [key]: text })} />`;
    }
    const set = (text) => setSecrets({ ...secrets, [key]: text });
    return html`<${Field} key=${key} name=${key} ...${{ label, hint, kind, set }} value=${typed[key]} disabled=${typed[key] === null}
        autocomplete="new-password" placeholder=${value ? "Set. Type to replace it." : ""} />
      ${value && key !== "page.password" && html`<${Check} checked=${typed[key] === null} set=${(on) => set(on ? null : "")}>Remove ${label.toLowerCase()}<//>`}`;
  }

  return html`<${Screen} title="Settings" back=${link()}>
    ${!data
      ? html`<${Awaited} refusal=${refusal} />`
      : html`<${Form} submit="Save" action=${save}>
            ${data.groups.map((group) => html`<h3>${group.name}</h3>${group.fields.map(input)}`)}
          <//>
          ${Object.keys(typed).length > 0 && html`<${Button} action=${() => (patch(null), setSecrets({}))}>Undo what I typed<//>`}
          <h3>Tests</h3>
          <${TestBuzzer} />
          <${Button} action=${testContacts} saidMs=${60000}>Send a test to every contact<//>
          <${Backup} inCar=${seen.last?.in_car} tell=${tell} />
          <${Bundle} />`}
  <//>`;
}

function changesOf(fields, typed) {
  const changes = {};
  for (const field of fields.filter(({ key }) => key in typed)) {
    const { key, kind, value } = field;
    const text = kind === "password" ? typed[key] : typed[key]?.trim();
    if (isHidden(field)) {
      if (text !== "") changes[key] = text ?? null;
    } else {
      const wanted = kind === "number" ? numberOf(key, text) : text || null;
      if (wanted !== value) changes[key] = wanted;
    }
  }
  return changes;
}
