// Keeps a page current. Only the sections that changed are replaced, so that nobody loses what they are typing.
const live = (root) => [...root.querySelectorAll("[data-live]")];
const page = document.querySelector("[data-pulse]"), seen = new Map(live(document).map((part) => [part.id, part.outerHTML]));

async function refresh() {
  const pulse = await fetch(`/pulse/${page.dataset.role}`);
  if (pulse.status === 403) return location.assign("/");
  if (await pulse.text() === page.dataset.pulse) return;
  const fresh = new DOMParser().parseFromString(await (await fetch(`/${page.dataset.role}`)).text(), "text/html");
  for (const part of live(fresh).filter((part) => seen.get(part.id) !== part.outerHTML)) {
    const focused = document.activeElement.id;
    seen.set(part.id, part.outerHTML);
    document.getElementById(part.id).replaceWith(part);
    document.getElementById(focused)?.focus({ preventScroll: true });
    if (part.id === "result" && page.dataset.role === "team") scrollTo(0, 0);
  }
  page.dataset.pulse = fresh.querySelector("[data-pulse]").dataset.pulse;
}

(async function poll() {
  document.getElementById("offline").hidden = await refresh().then(() => true, () => false);
  setTimeout(poll, 1500);
})();

document.addEventListener("submit", (event) => {
  if (event.submitter?.id === "clear") event.submitter.textContent = "Clearing…";
  if (event.submitter?.value === "release" && !confirm("Give this team's seat to a bot?")) event.preventDefault();
});
document.getElementById("sheet")?.addEventListener("change", async ({ target }) => {
  const [file] = target.files, note = document.getElementById("sheet-note");
  const sent = fetch(`/teacher/sheet?${new URLSearchParams({ name: file.name })}`, { method: "POST", body: file });
  note.textContent = await sent.then((response) => response.text(), () => "The file could not be sent. Is it over 2 MB?");
  note.hidden = false;
  target.value = "";
});
