// Keeps a page current. Parts marked data-live are replaced when they change. Fields never are: those marked data-sync
// take the server's attributes, so that nobody loses what they are typing, or their place in it.
const all = (selector, root = document) => [...root.querySelectorAll(selector)], byId = (id) => document.getElementById(id);
const page = document.querySelector("[data-pulse]"), seen = new Map(all("[data-live]").map((part) => [part.id, part.outerHTML]));

function sync(fresh) {
  const own = byId(fresh.id);
  for (const name of ["hidden", "max"]) fresh.hasAttribute(name) ? own.setAttribute(name, fresh.getAttribute(name)) : own.removeAttribute(name);
  if ("value" in own && !("typed" in own.dataset)) own.value = fresh.value;
}

async function refresh() {
  const pulse = await fetch(`/pulse/${page.dataset.role}`);
  if (pulse.status === 403) return location.assign("/");
  if (await pulse.text() === page.dataset.pulse) return;
  const fresh = new DOMParser().parseFromString(await (await fetch(`/${page.dataset.role}`)).text(), "text/html");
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
document.addEventListener("submit", (event) => {
  if (event.submitter?.id === "clear") event.submitter.textContent = "Clearing…";
  if (event.submitter?.value === "release" && !confirm("Give this team's seat to a bot?")) event.preventDefault();
});
byId("sheet")?.addEventListener("change", async ({ target }) => {
  const note = byId("sheet-note"), single = target.files.length > 1, said = [];
  let good = true;
  for (const file of target.files) {
    const sent = fetch(`/${page.dataset.role}/sheet?${new URLSearchParams({ name: file.name, single })}`, { method: "POST", body: file });
    const response = await sent.catch(() => null);
    said.push(!response ? `${file.name} could not be sent. Is it over 2 MB?` : `${single && response.ok ? `${file.name}: ` : ""}${await response.text()}`);
    good &&= response?.ok;
  }
  Object.assign(note, { textContent: said.join("\n"), hidden: false, className: good ? "verdict" : "verdict bad" });
  if (good && page.dataset.role === "team") for (const field of all("[data-typed]")) delete field.dataset.typed;
  page.dataset.pulse = target.value = "";
});
