// The form holds the setting. Each change starts a run, and the open panels then ask about that run.
const $ = (selector, root = document) => root.querySelector(selector);
const controls = $("#controls"), fields = controls.elements, panels = [...document.querySelectorAll("form[data-part]")];
const outcome = (state) => document.querySelectorAll(".outcome").forEach((part) => {
  part.classList.toggle("stale", state === "stale");
  if (state !== "stale") part.hidden = state === "gone";
});
let turn = 0, pending = null, shown = null;

async function ask(url, method = "GET") {
  const response = await fetch(url, { method }).catch(() => { throw new Error("The lab's server does not answer."); });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

function tidy() {
  for (const range of controls.querySelectorAll("[type=range]")) $("output", range.parentNode).value = `${range.value}%`;
  const design = fields.design.selectedOptions[0].dataset, strategy = fields.strategy.value;
  const needed = {
    signal: design.signal, budget: "budget" in design, owner: strategy !== "truthful",
    amount: ["markup", "withhold", "learn", "q-learn"].includes(strategy), days: strategy !== "truthful",
  };
  for (const [name, on] of Object.entries(needed)) fields[name].parentNode.hidden = fields[name].disabled = !on;
  fields.signal.parentNode.firstChild.textContent = `Signal, ${design.signal}`;
}

function cancel() {
  if (pending) ask(`/runs/${pending}`, "DELETE").catch(() => {});
  pending = null;
}

function tell(progress, problem) {
  $("#status").hidden = !progress;
  $("#status span").textContent = progress;
  $("#problem").hidden = !problem;
  $("#problem").textContent = problem;
  $("#glance").textContent = progress || problem;
}

async function update() {
  const mine = ++turn, setting = `?${new URLSearchParams([...new FormData(controls)].filter(([, value]) => value))}`;
  tidy();
  cancel();
  history.replaceState(null, "", setting);
  outcome("stale");
  try {
    const { run } = await (await ask(`/runs${setting}`, "POST")).json();
    if (mine !== turn) return ask(`/runs/${run}`, "DELETE");
    pending = run;
    while (mine === turn) {
      const answer = await (await ask(`/runs/${run}`)).json();
      if (mine !== turn) return;
      if (answer.html) return show(run, answer, setting);
      tell(`Solving: ${answer.progress}`, "");
    }
  } catch (error) {
    if (mine !== turn) return;
    tell("", error.message);
    outcome("gone");
  }
}

function show(run, answer, setting) {
  [pending, shown] = [null, run];
  tell("", "");
  for (const part of [...new DOMParser().parseFromString(answer.html, "text/html").body.children]) $(`#${part.id}`).replaceWith(part);
  const [cost, price] = document.querySelectorAll("#headline dd");
  $("#glance").textContent = `Cost ${cost.textContent}, power ${price.textContent}`;
  for (const link of document.querySelectorAll("[data-setting]")) link.search = setting;
  const agents = $("[data-part=agent] select"), chosen = agents.value;
  agents.replaceChildren(...answer.agents.map((name) => new Option(name, name, false, name === chosen)));
  $("[name=number]").max = Math.max(answer.rounds, 1);
  outcome("shown");
  panels.forEach(look);
}

async function look(form) {
  if (!shown || form.parentNode.open === false) return;
  const url = `/runs/${shown}/${form.dataset.part}?${new URLSearchParams(new FormData(form))}`;
  const place = form.nextElementSibling;
  form.dataset.asked = url;
  const answer = await ask(url).then((response) => response.text(), (error) => error);
  if (form.dataset.asked !== url) return;
  if (answer instanceof Error) return place.replaceChildren(Object.assign(document.createElement("p"), { textContent: answer.message }));
  for (const figure of place.querySelectorAll("figure")) figure.view?.finalize();
  place.style.minHeight = `${$("figure", place)?.parentNode.offsetHeight ?? 0}px`;  // the page must not jump meanwhile
  place.innerHTML = answer;
  await seqeq.drawAll(place);
  place.style.minHeight = "";
}

controls.addEventListener("input", tidy);
controls.addEventListener("change", (event) => {
  if (event.target === fields.design) fields.signal.value = "";  // a price is no use as a volume
  if (event.target === fields.strategy && fields.strategy.value.endsWith("learn") && fields.days.value === "1") fields.days.value = 50;
  tidy();
  update();
});
document.addEventListener("submit", (event) => event.preventDefault());
for (const form of panels) {
  form.addEventListener("input", () => look(form));
  form.parentNode.addEventListener("toggle", () => look(form));
}
for (const button of document.querySelectorAll("[data-step]")) {
  button.onclick = () => { $("[name=number]").stepUp(+button.dataset.step); look(button.form); };
}
$("#status button").onclick = () => { turn++; cancel(); tell("", "Cancelled. Change a setting to try again."); outcome("gone"); };
$("#reset").onclick = () => location.assign("/");
$("#share").onclick = async () => {
  // The clipboard is closed to a page that comes from another computer without HTTPS.
  const copied = await navigator.clipboard?.writeText(location.href).then(() => true, () => false);
  $("#shared").textContent = `${copied ? "Copied" : "Copy this"}: ${location.href}`;
};
addEventListener("pagehide", () => pending && fetch(`/runs/${pending}`, { method: "DELETE", keepalive: true }));
tidy();
update();
