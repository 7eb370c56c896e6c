// Logging in, and setting a forgotten password anew.

import { ask } from "/api.js";
import { go } from "/hooks.js";
import { html, useState } from "/vendor/htm-preact.js";
import { Field, Form, Screen } from "/widgets.js";

export function Login({ forgotten }) {
  const [password, set] = useState("");
  return html`<${Screen} title="breathwatch">
    <${Form} submit="Log in" action=${() => ask("/login", { password })}>
      <${Field} name="password" label="Password" kind="password" autocomplete="current-password" required value=${password} set=${set} />
    <//>
    <footer>${forgotten}</footer>
  <//>`;
}

export function Recover() {
  const [password, set] = useState("");
  return html`<${Screen} title="Choose a new password">
    <p>The unit's button was held as it started. Once you save, every other phone must log in again.</p>
    <${Form} submit="Save" action=${() => ask("/recover", { password }).then(() => go())}>
      <${Field} name="page.password" label="New password" hint="8 characters or more" kind="password" autocomplete="new-password" required value=${password} set=${set} />
    <//>
  <//>`;
}
