// Each change to a proposed list has a button of its own. One that was typed and not sent would be lost in silence.
const isUnsent = (field) =>
  field.options ? [...field.options].some((option) => option.selected !== option.defaultSelected) : field.value !== field.defaultValue;

document.getElementById("confirm")?.addEventListener("submit", (event) => {
  const field = [...document.querySelectorAll("#list input:not([type=hidden]), #list select")].find(isUnsent);
  if (!field) return;
  event.preventDefault();
  event.stopPropagation();
  field.closest("details")?.setAttribute("open", "");
  field.setCustomValidity(`Press “${field.form.querySelector("button").textContent}” to use this, or put it back.`);
  field.reportValidity();
  for (const kind of ["input", "blur"]) field.addEventListener(kind, () => field.setCustomValidity(""), { once: true });
});
