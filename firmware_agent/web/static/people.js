// The People page. One person is changed at a time, and the others are watched throughout.

import { ask, change } from "/api.js";
import { go, link, useDraft, usePoll } from "/hooks.js";
import { About, NOBODY, Proof, toSave, whose } from "/person.js";
import { Tags } from "/tags.js";
import { html } from "/vendor/htm-preact.js";
import { Awaited, Button, Form, Row, Screen } from "/widgets.js";

const MOST_PEOPLE = 4;
const BEDSIDE = ["worn", "garment", "contactless"];
const NEW = ""; // in an address, for someone who is being added

// The address is people, then what to do, then the name.
export function People({ route: [what, name = NEW], seen, tell }) {
  const { data, refusal } = usePoll("/people.json", 2000, `${what} ${name}`);
  const inCar = seen.last?.in_car;
  if (!data) return html`<${Screen} title="People" back=${link()}><${Awaited} refusal=${refusal} /><//>`;
  if (!what) return html`<${List} people=${data.people} inCar=${inCar} />`;
  const saved = data.people.find((person) => person.name === name);
  if (name !== NEW && !saved) {
    return html`<${Screen} title=${name} back=${link("people")}><p class="warning">Nobody has this name now. They were renamed or removed.</p><//>`;
  }
  if (what === "proof" && saved) return html`<${Screen} title="Prove it for ${name}" back=${link("people")}><${Proof} person=${saved} seen=${seen} /><//>`;
  if (what === "remove" && saved) return html`<${Remove} name=${name} tell=${tell} />`;
  return html`<${Editor} key=${name} what=${what} saved=${saved} listed=${data} tell=${tell} />`;
}

function List({ people, inCar }) {
  const summary = ({ tags = [], sensing, in_force }) => {
    const sets = [...new Set(tags.map((tag) => tag.set).filter(Boolean))];
    const limit = sensing === "belt" ? [] : [`sounds after ${in_force.apnea_after_s} s`];
    return [tags.length ? `tags: ${tags.length}` : "no listed tags", ...sets, ...limit].join(", ");
  };
  // The list is where every change starts, so nothing half done is kept beyond it.
  Object.keys(sessionStorage).filter((key) => key.startsWith("person ")).forEach((key) => sessionStorage.removeItem(key));
  return html`<${Screen} title=${inCar ? "The driver" : "People"} back=${link()}>
    <ul id="listed">
      ${people.map(({ name, ...person }) => html`<${Row} key=${name} what=${html`<b>${name}</b>`} detail=${summary(person)}>
        <p>
          <a href=${link("people", "about", name)}>Name and limits</a>
          ${person.sensing !== "wifi" && html`<a href=${link("people", "tags", name)}>Tags</a>`}
          <a href=${link("people", "proof", name)}>Prove</a>
          ${people.length > 1 && html`<a href=${link("people", "remove", name)}>Remove</a>`}
        </p>
      <//>`)}
    </ul>
    ${!inCar && people.length < MOST_PEOPLE && html`<a class="button" href=${link("people", "about")}>Add a person</a>`}
  <//>`;
}

function Editor({ what, saved, listed, tell }) {
  const savedName = saved?.name ?? null;
  const [draft, patch] = useDraft(`person ${savedName ?? NEW}`);
  const person = { ...NOBODY, ...saved, ...draft };
  const alone = saved && listed.people.length === 1;
  const needsTags = !saved || person.sensing !== saved.sensing;

  async function save(changed) {
    const whole = toSave({ ...person, ...changed });
    // Only what was touched here, so that another phone's change to the rest stays.
    const touched = Object.entries(whole).filter(([key]) => !saved || key in draft || key in changed);
    const profile = person.sensing === "belt" ? "seatbelt" : "bedside";
    await change("/people", { name: savedName, person: Object.fromEntries(touched), changes: alone && needsTags ? { profile } : {} });
    patch(null);
    tell(`Saved ${person.name.trim()}.`);
    if ("tags" in changed) go("people", "proof", person.name.trim());
    else go("people");
  }

  if (what === "tags" && person.name) {
    return html`<${Screen} title="${whose(person.name)} tags" back=${needsTags ? link("people", "about", savedName ?? NEW) : link("people")}>
      <${Tags} person=${person} patch=${patch} savedName=${savedName} submit="Save" action=${(tags) => save({ tags })} />
    <//>`;
  }
  const next = () => checkPerson(savedName, person).then(() => go("people", "tags", savedName ?? NEW));
  return html`<${Screen} title=${savedName ?? "Add a person"} back=${link("people")}>
    <${Form} submit=${needsTags ? "Find their tags" : "Save"} action=${needsTags ? next : () => save({})}>
      <${About} person=${person} patch=${patch} ways=${alone ? [...BEDSIDE, "belt"] : BEDSIDE} limits=${listed.limits} inForce=${saved?.in_force} />
    <//>
  <//>`;
}

// So that a mistake in the name or the limits is told before the tags are picked.
export const checkPerson = (savedName, person) => ask("/people/check", { name: savedName, person: toSave(person) });

function Remove({ name, tell }) {
  async function remove() {
    await change("/people/remove", { name });
    tell(`${name} is no longer watched.`);
    go("people");
  }
  return html`<${Screen} title="Remove ${name}?" back=${link("people")}>
    <p>The unit will stop watching ${name}. Their stored nights stay.</p>
    <${Button} plain=${false} action=${remove}>Remove ${name}<//>
    <a class="button plain" href=${link("people")}>Keep ${name}</a>
  <//>`;
}
