// Comforts only: every form works without this, and the service itself does nothing twice.
for (const [selector, act] of [["[data-print]", () => print()], ["[data-back]", () => history.back()]]) {
  for (const button of document.querySelectorAll(selector)) {
    button.addEventListener("click", act);
    button.hidden = false;
  }
}

// Back would meet this answer to a form as the browser's own error. In its place, it finds the page that had the form.
if ("posted" in document.body.dataset && document.referrer.startsWith(`${location.origin}/`)) {
  history.replaceState(null, "", document.referrer);
}

// A browser shows a refusal badly while it is still sending the file.
for (const input of document.querySelectorAll("[data-most-bytes]")) {
  input.addEventListener("change", () => {
    const most = Number(input.dataset.mostBytes);
    input.setCustomValidity(input.files[0]?.size > most ? `This file is larger than ${most / 1e6} MB.` : "");
  });
}

// The answer to a second click, such as "there is no such cohort", would hide the answer to the first.
addEventListener("submit", (event) => {
  if (event.submitter?.hasAttribute("aria-busy")) return event.preventDefault();
  event.submitter?.setAttribute("aria-busy", "true");
  setTimeout(() => event.submitter?.removeAttribute("aria-busy"), 60000);
});
addEventListener("pageshow", () => {
  for (const button of document.querySelectorAll("[aria-busy]")) button.removeAttribute("aria-busy");
});
document.querySelector("[role=alert][tabindex]")?.focus();

// What was typed and not yet sent comes back with its form, as after the browser's Back button.
// `data-keep` changes with what the service shows in the form, so nothing is put into fields that now mean another thing.
for (const form of document.querySelectorAll("form[data-keep]")) {
  const key = `${form.action} ${form.dataset.keep}`;
  const fields = [...form.querySelectorAll("input:not([type=hidden]), select")];
  const part = (field) => (["checkbox", "radio"].includes(field.type) ? "checked" : "value");
  const kept = JSON.parse(sessionStorage.getItem(key));
  if (kept?.length === fields.length) fields.forEach((field, place) => (field[part(field)] = kept[place]));
  form.addEventListener("input", () => sessionStorage.setItem(key, JSON.stringify(fields.map((each) => each[part(each)]))));
  form.addEventListener("submit", () => sessionStorage.removeItem(key));
}
