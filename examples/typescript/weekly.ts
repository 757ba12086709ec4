// A week of a programme with two actions, typed from the service's own description.
// With the service running: npm ci && npm start
import createClient from "openapi-fetch";
import type { paths } from "./build/api.js";

const { NSWHITTLE_URL: url, NSWHITTLE_API_KEY: key } = process.env;
const api = createClient<paths>({
  baseUrl: url || "http://127.0.0.1:8000",
  headers: key ? { Authorization: `Bearer ${key}` } : {},
});
const params = { path: { cohort: `typescript-${Date.now()}` } };

async function answer<Data>(call: Promise<{ data?: Data; error?: { detail: string } }>): Promise<Data> {
  const { data, error } = await call;
  if (data === undefined) throw new Error(error?.detail);
  return data;
}

await answer(api.PUT("/v1/cohorts/{cohort}", {
  params,
  body: {
    states: ["lapsed", "engaged"],
    rewards: { lapsed: 0, engaged: 1 },
    actions: { text: { cost: 0.5 }, call: { cost: 4 } },
    budget: 4,
    rules: { cooldown: 1 },
  },
}));

// A change names only what it changes.
const cohort = await answer(api.PATCH("/v1/cohorts/{cohort}", { params, body: { budget: 4.5 } }));
console.log(`budget ${cohort.budget}, cooldown ${cohort.rules.cooldown}`);

// Events go into the inbox as they happen, and a step takes them.
const observations = ["ana", "ben", "cy"].map((arm) => ({ id: `week-1-${arm}`, arm, state: "lapsed" }));
await answer(api.POST("/v1/cohorts/{cohort}/observations", { params, body: { observations } }));
const decision = await answer(api.POST("/v1/cohorts/{cohort}/steps", {
  params,
  body: { step: 1, inbox: true, force_in: [{ arm: "ben", action: "call" }] },
}));
decision.activate.forEach((arm, place) => console.log(`${decision.actions?.[place]} ${arm}`));

const health = await answer(api.GET("/v1/cohorts/{cohort}/health", { params }));
console.log(`step ${health.step}, ${health.alerts.length} alerts`);
