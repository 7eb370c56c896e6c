// The unit's page. Every screen is drawn anew from the latest news, with the alarms above it.

import { Banners, rhythmOf } from "/banners.js";
import { Login, Recover } from "/door.js";
import { link, useNews, usePoll, useRoute } from "/hooks.js";
import { Live } from "/live.js";
import { Nights } from "/nights.js";
import { People } from "/people.js";
import { Settings } from "/settings.js";
import { SetUp } from "/setup.js";
import { Sound } from "/sound.js";
import { html, render, useEffect, useState } from "/vendor/htm-preact.js";

const NOTICE_MS = 15000;
const FORGOTTEN = "Forgotten it? Hold the unit's button while you switch it on, until it chirps.";

// A unit that has not yet judged its first second has no news.
const told = ({ unit }) => (unit?.people.length === 0 ? undefined : unit);

function App() {
  const seen = useNews(told);
  const [page, ...route] = useRoute();
  const { data: door = {} } = usePoll("/door.json", 2000, `${page} ${route[0]} ${Boolean(seen.locked)}`);
  const [notice, tell] = useState(null);
  useEffect(() => {
    const timer = setTimeout(tell, NOTICE_MS, null);
    return () => clearTimeout(timer);
  }, [notice]);

  function screen() {
    if (door.recovering && (seen.locked || page === "recover")) return html`<${Recover} />`;
    if (door.open) return html`<${SetUp} blank seen=${seen} tell=${tell} />`;
    if (seen.locked?.status === 403) return html`<p class="warning">${seen.locked.message}</p>`;
    if (seen.locked) return html`<${Login} forgotten=${FORGOTTEN} />`;
    if (seen.setUp || page === "setup") return html`<${SetUp} step=${route[0]} seen=${seen} tell=${tell} />`;
    if (page === "nights") return html`<${Nights} title=${seen.last?.in_car ? "Trips" : "Nights"} />`;
    if (page === "people") return html`<${People} route=${route} seen=${seen} tell=${tell} />`;
    if (page === "settings") return html`<${Settings} seen=${seen} tell=${tell} />`;
    return html`<${Live} seen=${seen} />`;
  }

  return html`<${Banners} seen=${seen} />
    ${seen.last && html`<${Sound} rhythm=${rhythmOf(seen)} />`}
    ${notice && html`<p id="notice" class="done" role="status">${notice}</p>`}
    ${door.recovering && !seen.locked && page !== "recover" && html`<p class="trouble">The button was held at the start. <a href=${link("recover")}>Choose a new password</a></p>`}
    ${screen()}`;
}

const root = document.getElementById("app");
root.textContent = "";
render(html`<${App} />`, root);
