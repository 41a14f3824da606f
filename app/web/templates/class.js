// Keeps a page current. Parts marked data-live are replaced when they change. Fields never are: those marked data-sync
// take the server's attributes, so that nobody loses what they are typing, or their place in it.
import { hooks } from "/static/sending.js";

const all = (selector, root = document) => [...root.querySelectorAll(selector)], byId = (id) => document.getElementById(id);
const page = document.querySelector("[data-pulse]"), seen = new Map(all("[data-live]").map((part) => [part.id, part.outerHTML]));

function sync(fresh) {
  const own = byId(fresh.id);
  for (const name of ["hidden", "max"]) fresh.hasAttribute(name) ? own.setAttribute(name, fresh.getAttribute(name)) : own.removeAttribute(name);
  if ("value" in own && !("typed" in own.dataset)) own.value = fresh.value;
}

const parsed = (text) => new DOMParser().parseFromString(text, "text/html");
let shown = 0;  // counts the pages shown, so that one which was long on its way does not replace a newer one

async function refresh(surely = false) {
  const before = shown, patience = () => ({ signal: AbortSignal.timeout?.(20_000) });
  const pulse = await fetch(`/pulse/${page.dataset.role}`, patience());
  if (pulse.status === 403) return location.assign("/");
  if (await pulse.text() === page.dataset.pulse && !surely) return;
  const fresh = parsed(await (await fetch(`/${page.dataset.role}`, patience())).text());
  if (shown === before) show(fresh);
}

function show(fresh) {
  shown += 1;
  const now = fresh.querySelector("[data-pulse]").dataset, sameRound = now.round === page.dataset.round;
  for (const part of all("[data-live]", fresh).filter((part) => seen.get(part.id) !== part.outerHTML)) {
    const focused = document.activeElement.id;
    seen.set(part.id, part.outerHTML);
    for (const figure of all("figure", byId(part.id))) figure.view?.finalize();
    byId(part.id).replaceWith(part);
    byId(focused)?.focus({ preventScroll: true });
    if (part.id === "terms" && byId("changed")) byId("changed").hidden = !sameRound;
    if (part.id === "result" && page.dataset.role === "team") scrollTo(0, 0);
  }
  if (!sameRound && byId("changed")) byId("changed").hidden = true;
  all("[data-sync]", fresh).forEach(sync);
  Object.assign(page.dataset, { pulse: now.pulse, round: now.round });
  window.seqeq?.drawAll();
}

// A team's page stays where it is when its offers are sent.
if (page.dataset.role === "team") {
  hooks.accepted = (form, fresh, url, sent) => {
    for (const field of all("[data-typed]", form)) if (field.value === sent.get(field.name)) delete field.dataset.typed;
    show(fresh);
    byId("changed").hidden = true;
  };
  hooks.refused = async () => {  // the round may have changed, and the form is to show how before it is sent again
    await refresh(true);
    byId("changed").hidden = true;
  };
}

(async function poll() {
  byId("offline").hidden = await refresh().then(() => true, () => false);
  setTimeout(poll, 1500);
})();

// The server says how long is left, since a phone's own clock may be wrong.
(function tick() {
  for (const clock of all("[data-left]")) {
    clock.ends ??= Date.now() + 1000 * clock.dataset.left;
    const left = Math.ceil((clock.ends - Date.now()) / 1000);
    clock.textContent = left > 0 ? `${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}` : "Time is up";
    clock.classList.toggle("late", left <= 10);
  }
  setTimeout(tick, 200);
})();

document.addEventListener("input", ({ target }) => { target.dataset.typed = ""; });
// On a slow network one can type before this script has come.
for (const field of all("input[data-sync]")) if (field.value !== field.defaultValue) field.dataset.typed = "";

function sendSheet(file, confirmed) {
  const query = new URLSearchParams({ name: file.name, confirmed });
  return fetch(`/${page.dataset.role}/sheet?${query}`, { method: "POST", body: file }).catch(() => null);
}

byId("sheet")?.addEventListener("change", async ({ target }) => {
  const note = byId("sheet-note"), several = target.files.length > 1, said = [];
  let good = true;
  for (const file of target.files) {
    let response = await sendSheet(file, false), answer = await response?.text();
    if (response?.status === 409) {
      if (confirm(answer)) answer = await (response = await sendSheet(file, true))?.text();
      else answer = `${file.name} was not sent.`;
    }
    answer ??= `${file.name} could not be sent. The server does not answer, or the file is over 2 MB.`;
    said.push(several && response?.ok ? `${file.name}: ${answer}` : answer);
    good &&= response?.ok;
  }
  Object.assign(note, { textContent: said.join("\n"), hidden: false, className: good ? "verdict" : "verdict bad" });
  if (good && page.dataset.role === "team") for (const field of all("[data-typed]")) delete field.dataset.typed;
  page.dataset.pulse = target.value = "";
});
