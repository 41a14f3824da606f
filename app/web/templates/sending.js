// Sends a form without leaving its page. So whatever becomes of the network or the server, what was typed stays, and
// the reason stands beside the button.
const UNCONFIRMED = 409, PATIENCE = 20_000;  // milliseconds
const NO_ANSWER = "The server does not answer, so this may not have arrived. What you typed is still here: try again.";

// A page may take over what happens once the server has answered.
export const hooks = { accepted: (form, page, url) => location.assign(url), refused: () => {} };

function say(form, text) {
  if (!form.isConnected) form = document.getElementById("error");  // the page has replaced it meanwhile
  let note = form.querySelector("[data-answer]");
  if (!note && text) {
    note = Object.assign(document.createElement("p"), { className: "verdict bad", role: "alert" });
    note.dataset.answer = "";
    note.style.flexBasis = "100%";
    form.append(note);
  }
  if (note) Object.assign(note, { textContent: text, hidden: !text });
  if (text) note.scrollIntoView({ block: "nearest" });
}

async function post(form, fields) {
  // Clearing a round takes as long as it takes.
  const signal = fields.get("action") === "clear" ? null : AbortSignal.timeout?.(PATIENCE);
  const options = { method: "POST", body: fields, headers: { Accept: "text/html" }, signal };
  const response = await fetch(form.getAttribute("action"), options);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (response.ok) return hooks.accepted(form, page, response.url, fields);
  const reason = (page.querySelector("[data-refusal]") ?? page.body).textContent;
  if (response.status === UNCONFIRMED && fields.has("action")) {  // a question to the teacher
    fields.set("confirmed", "yes");
    return confirm(reason) && post(form, fields);
  }
  await hooks.refused();
  say(form, reason);
}

document.addEventListener("submit", async (event) => {
  const { target: form, submitter: button } = event;
  event.preventDefault();
  if (form.ariaBusy === "true") return;  // a second tap
  if (button?.value === "release" && !confirm("Give this team's seat to a bot?")) return;
  const fields = new URLSearchParams(new FormData(form));
  if (button?.name) fields.set(button.name, button.value);
  say(form, "");
  form.ariaBusy = "true";
  await post(form, fields).catch(() => say(form, NO_ANSWER));
  form.ariaBusy = "false";
});
