// Keeps the page's [data-live] parts up to date, for as long as the page that the service sends has a #pause button.
const pause = document.getElementById("pause");
const status = document.getElementById("live-status");
const SOONEST = 1500;
const LATEST = 10000;
let revision = pause.dataset.revision;
let paused = false;
let newest = document;
let wait = SOONEST;

function inUse(part) {
  const selection = getSelection();
  const selected = !selection.isCollapsed && selection.containsNode(part, true);
  return selected || part.contains(document.activeElement) || part.querySelector("a:hover, button:hover");
}

function show() {
  const parts = [...document.querySelectorAll("[data-live]")];
  const changed = parts.filter((part) => newest.getElementById(part.id)?.isEqualNode(part) === false);
  const free = changed.filter((part) => !inUse(part));
  for (const part of free) {
    part.replaceChildren(...newest.getElementById(part.id).cloneNode(true).childNodes);
  }
  return { changed: changed.length > 0, waiting: changed.length > free.length };
}

async function refresh() {
  const answer = await fetch(location.href, { headers: revision ? { "If-None-Match": revision } : {} });
  if (answer.status === 304) return;
  if (answer.status === 404) return location.reload(); // which says what is gone
  if (!answer.ok) throw new Error(answer.statusText);
  newest = new DOMParser().parseFromString(await answer.text(), "text/html");
  revision = newest.getElementById("pause")?.dataset.revision;
}

function say(words) {
  if (status.textContent !== words) status.textContent = words;
}

async function tick() {
  const started = performance.now();
  if (!paused && !document.hidden) {
    try {
      await refresh();
      if (!paused) {
        const { changed, waiting } = show();
        wait = changed ? SOONEST : Math.min(wait * 1.2, LATEST);
        if (!waiting && !newest.getElementById("pause")) {
          pause.disabled = true;
          return say("Finished");
        }
        say("Live");
      }
    } catch {
      wait = LATEST;
      if (!paused) say("Out of date");
    }
  }
  setTimeout(tick, Math.max(wait, 2 * (performance.now() - started))); // a slow page is asked for less often
}

pause.addEventListener("click", () => {
  paused = !paused;
  wait = SOONEST;
  pause.textContent = paused ? "Resume" : "Pause";
  say(paused ? "Paused" : "Live");
});
pause.parentElement.hidden = false;
setTimeout(tick, wait);
