// Comforts only: every form works without this, and the service itself makes a repeated click harmless.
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

addEventListener("submit", (event) => event.submitter?.setAttribute("aria-busy", "true"));
addEventListener("pageshow", () => {
  for (const button of document.querySelectorAll("[aria-busy]")) button.removeAttribute("aria-busy");
});
document.querySelector("[role=alert][tabindex]")?.focus();
