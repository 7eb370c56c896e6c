// First set-up. Each step has its own address, and what is typed outlasts a reload.

import { ask, change } from "/api.js";
import { Restore } from "/backup.js";
import { go, link, useDraft, usePoll } from "/hooks.js";
import { checkPerson } from "/people.js";
import { About, NOBODY, Proof, toSave, whose } from "/person.js";
import { testContacts } from "/settings.js";
import { Tags } from "/tags.js";
import { html, useState } from "/vendor/htm-preact.js";
import { Awaited, Button, Field, Form, Screen } from "/widgets.js";

const PLACES = { bedside: "At a bedside", seatbelt: "In a car" };
const REGIONS = { "": "Choose", fcc: "902 to 928 MHz (North America)", etsi: "865 to 868 MHz (Europe)", china: "China", japan: "Japan" };
const OTHER = "other";

// `blank` says that the unit has no password yet, so that only the first step can be taken.
export function SetUp({ step: wanted, blank, seen, tell }) {
  const [draft, patch] = useDraft("set-up");
  const { data, refusal } = usePoll("/settings.json", 3000, wanted);
  const { data: regions } = usePoll("/countries.json", 60000, data ? 1 : 0);
  if (!data || !regions) return html`<${Screen} title="Set-up"><${Awaited} refusal=${refusal} /><//>`;

  const stored = { ...Object.fromEntries(data.groups.flatMap((group) => group.fields).map(({ key, value }) => [key, value])), ...data.set_up };
  const place = draft.place ?? stored.profile ?? "bedside";
  const inCar = place === "seatbelt";
  const typed = { ...NOBODY, ...draft.person };
  const person = inCar ? { ...typed, sensing: "belt", preset: "adult" } : typed;
  const saved = stored.subjects?.some((subject) => subject.name === draft.savedName) ? draft.savedName : null;
  if (stored.subjects?.length && !saved && stored["reader.url"]) return html`<${Finished} />`;

  const steps = ["unit", "reader", "person", "tags", "proof", ...(inCar ? [] : ["carer"])];
  const reachable = blank ? 0 : !draft.readerUrl ? 1 : !person.name ? 2 : !saved ? 3 : steps.length - 1;
  const index = Math.min(steps.includes(wanted) ? steps.indexOf(wanted) : reachable, reachable);
  const next = () => (index + 1 < steps.length ? go("setup", steps[index + 1]) : (patch(null), go()));
  const patchPerson = (changes) => patch({ person: { ...draft.person, ...changes } });
  const parts = { draft, patch, stored, regions, blank, place, saved, next, tell };

  async function watch(tags) {
    const changes = { profile: place, "reader.url": draft.readerUrl, "reader.region": draft.readerRegion };
    patch({ savedName: saved ?? person.name.trim() });
    await change("/people", { name: saved, person: toSave({ ...person, tags }), changes });
    patch({ savedName: person.name.trim(), person: { ...draft.person, tags, picks: {} } });
    next();
  }

  const screens = {
    unit: () => ["The unit", html`<${Unit} ...${parts} />`],
    reader: () => ["The reader", html`<${Reader} ...${parts} />`],
    person: () => [
      inCar ? "The driver" : "The first person",
      html`<${Form} submit="Find their tags" action=${() => checkPerson(saved, person).then(next)}>
        <${About} person=${person} patch=${patchPerson} ways=${inCar ? [] : ["worn", "garment", "contactless"]} />
      <//>`,
    ],
    tags: () => [`${whose(person.name)} tags`, html`<${Tags} person=${person} patch=${patchPerson} savedName=${saved} submit="Start watching" action=${watch} />`],
    proof: () => [`Prove it for ${saved}`, html`<${ProofStep} name=${saved} seen=${seen} next=${next} submit=${inCar ? "Finish" : "Next"} />`],
    carer: () => ["Reach a carer", html`<${Carer} ...${parts} />`],
  };
  const [title, body] = screens[steps[index]]();
  return html`<${Screen} key=${index} title=${title} step="Step ${index + 1} of ${steps.length}" back=${index > 0 && link("setup", steps[index - 1])}>${body}<//>`;
}

const Finished = () => html`<${Screen} title="The unit is set up">
  <p>That was done from another phone or tab.</p>
  <a class="button" href=${link()}>Open the monitor</a>
<//>`;

function Unit({ draft, patch, stored, regions, blank, place, saved, next, tell }) {
  const [password, setPassword] = useState("");
  const [key, setKey] = useState("");
  const names = new Intl.DisplayNames(["en"], { type: "region" });
  const known = Object.keys(regions).map((code) => [code, names.of(code)]).sort((a, b) => a[1].localeCompare(b[1]));
  const code = draft.code ?? stored["network.wifi_country"] ?? "";
  const other = draft.other ?? (code !== "" && !(code in regions));
  const zone = draft.zone ?? stored["network.time_zone"] ?? Intl.DateTimeFormat().resolvedOptions().timeZone;
  const wifi = draft.wifi ?? stored["network.wifi_name"] ?? "";
  const joins = wifi !== "" && (wifi !== stored["network.wifi_name"] || key !== "");

  async function save() {
    const changes = { "network.wifi_country": code, "network.time_zone": zone, "network.wifi_name": wifi || null };
    if (joins) changes["network.wifi_password"] = key || null;
    if (blank) changes["page.password"] = password;
    if (!saved) changes.profile = place;
    await ask("/settings", { changes });
    next();
  }

  return html`<${Form} submit="Next" action=${save}>
      <${Field} name="profile" label="Where will it be used?" options=${PLACES} value=${place} set=${(to) => patch({ place: to })} />
      ${blank && html`<${Field} name="page.password" label="Choose a password for this page" hint="8 characters or more" kind="password" autocomplete="new-password" required value=${password} set=${setPassword} />`}
      <${Field} name=${other ? "country" : "network.wifi_country"} label="Country" hint="It sets which radio channels are allowed." required
        options=${{ "": "Choose", ...Object.fromEntries(known), [OTHER]: "Another country" }} value=${other ? OTHER : code}
        set=${(to) => patch({ other: to === OTHER, code: to === OTHER ? "" : to })} />
      ${other && html`<${Field} name="network.wifi_country" label="Its two letters" placeholder="AU" maxlength="2" required value=${code} set=${(to) => patch({ code: to })} />`}
      <${Field} name="network.time_zone" label="Time zone" required value=${zone} set=${(to) => patch({ zone: to })} />
      <${Field} name="network.wifi_name" label="Wi-Fi network" value=${wifi} set=${(to) => patch({ wifi: to })}
        hint=${place === "seatbelt" ? "The depot's, or your phone's hotspot. It also works with none." : "Leave it empty if the unit has a cable."} />
      ${wifi && html`<${Field} name="network.wifi_password" label="Wi-Fi password" kind="password" value=${key} set=${setKey}
        placeholder=${stored["network.wifi_password"] && !joins ? "Set. Type to replace it." : ""} />`}
      ${joins && html`<p class="trouble">After Next, the unit leaves its own network. Put this phone on “${wifi}” too, and open <b>breathwatch.local:8080</b>.
        If the network “breathwatch-setup” is back in a minute, the name or password was wrong: join it, and go Back to this step.</p>`}
    <//>
    ${!saved && html`<${Restore} tell=${tell} />`}`;
}

function Reader({ draft, patch, stored, regions, saved, next }) {
  const { data: found } = usePoll("/readers.json", 15000);
  const answer = draft.answer ?? stored["reader.url"] ?? found?.[0] ?? "";
  const region = draft.region ?? stored["reader.region"] ?? regions[stored["network.wifi_country"]] ?? "";

  async function connect() {
    // A unit that already watches tries the new reader when the tags are saved.
    const url = saved ? (answer === draft.tried ? draft.readerUrl : answer) : await ask("/reader", { answer, region });
    patch({ answer, tried: answer, readerUrl: url, readerRegion: region });
    next();
  }

  return html`<${Form} submit="Connect" action=${connect}>
    <p class="note">${!found ? "Looking for readers…" : found.length ? "Found these. Tap yours." : "None announced itself. Type the name on its label, plus .local."}</p>
    ${found?.map((place) => html`<${Button} action=${() => patch({ answer: place })}>${place}<//>`)}
    <${Field} name="answer" label="Its address or serial port" placeholder="reader.local" required value=${answer} set=${(to) => patch({ answer: to })} />
    <${Field} name="region" label="Radio region" required options=${REGIONS} value=${region} set=${(to) => patch({ region: to })} />
  <//>`;
}

function ProofStep({ name, seen, next, submit }) {
  const { data, refusal } = usePoll("/people.json", 3000);
  const person = data?.people.find((each) => each.name === name);
  return html`<${Form} submit=${submit} action=${next}>
    ${person ? html`<${Proof} person=${person} seen=${seen} />` : html`<${Awaited} refusal=${refusal} />`}
  <//>`;
}

function Carer({ draft, patch, stored, next }) {
  const url = draft.contact ?? "";
  const save = () => (url.trim() ? change("/settings", { changes: { "notify.0.url": url } }) : Promise.resolve());
  return html`<${Form} submit="Save it and send a test" action=${() => save().then(testContacts)}>
      <${Field} name="notify.0.url" label="Where should alarms go?" hint="An Apprise address. The free ntfy app is the quickest."
        placeholder=${stored["notify.0.url"] ? "Set. Type to replace it." : "ntfys://ntfy.sh/a-secret-name"} value=${url} set=${(contact) => patch({ contact })} />
    <//>
    <${Button} action=${() => save().catch(unmarked).then(next)}>Finish<//>
    <p class="note">To watch someone else too, open People afterwards.</p>`;
}

// Outside a form, a mistake has no field to stand at.
function unmarked(refusal) {
  refusal.message = Object.values(refusal.fields).join(" ") || refusal.message;
  throw refusal;
}
