// Comforts only: every form works without this, and the service itself does nothing twice.
for (const [selector, act] of [["[data-print]", () => print()], ["[data-back]", () => history.back()]]) {
  for (const button of document.querySelectorAll(selector)) {
    button.addEventListener("click", act);
    button.hidden = false;
  }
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
