// The demo's page: the aggregator's own, with plants to trip and the truth beside what was detected.

import { poll, request } from "../dashboard/data/api.js";
import { byId, el, facts, setAttributes, setText, svg } from "../dashboard/shell/dom.js";
import { fixed, place } from "../dashboard/shell/format.js";
import { start } from "../dashboard/shell/start.js";

const SAME_EVENT_S = 3;
const SOON_S = 20;

document.head.append(el("link", { rel: "stylesheet", href: "demo/style.css" }));
const { map, onShow } = await start();

const hint = el("p", { id: "demo-hint", role: "status" });
const star = svg(
  "g",
  { id: "truth-marker", class: "detected" },
  svg("path", {
    d: "M0 -8L2 -2.7L7.6 -2.5L3.2 1L4.7 6.5L0 3.4L-4.7 6.5L-3.2 1L-7.6 -2.5L-2 -2.7z",
  }),
  svg("text", {}, "True place"),
);
const list = el("dl", { class: "facts" });
const card = el(
  "div",
  { id: "truth", hidden: "" },
  el("h4", {}, "★ What the simulator really did"),
  list,
);
const showFacts = facts(list);
let [state, shown, marked] = [null, null, null];
let refusal = { text: "", until: 0 };

byId("role").textContent = "Demo: a simulated grid";
byId("map").before(hint);
byId("event").querySelector(".findings").prepend(card);

for (const [plant, marker] of map.plantMarkers) {
  setAttributes(marker, {
    role: "button",
    tabindex: 0,
    "aria-label": `Trip ${marker.getAttribute("aria-label")}`,
  });
  marker.addEventListener("click", () => trip(plant));
  marker.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    trip(plant);
  });
}
onShow.push((...events) => {
  [shown, marked] = events;
  if (state) showTruth();
});
poll("demo/state", (answer) => {
  if (!state)
    byId("links").prepend(...answer.nodes.map((href, at) => el("a", { href }, `Node ${at + 1}`)));
  show(answer);
});

async function trip(plant) {
  try {
    refusal.until = 0;
    show(await request("demo/trips", { body: { plant } }));
  } catch (error) {
    refusal = { text: error.message, until: performance.now() + 4000 };
    show(state);
  }
}

function show(answer) {
  const { next, now, running, trips } = (state = answer);
  const soon = next.in_s < SOON_S;
  for (const [plant, marker] of map.plantMarkers) {
    setAttributes(marker, {
      "aria-disabled": !running.includes(plant),
      "data-next": soon && plant === next.plant,
    });
  }
  const last = trips.at(-1);
  if (performance.now() < refusal.until) setText(hint, refusal.text);
  else if (soon) setText(hint, `${next.plant} trips in ${Math.ceil(next.in_s)} s.`);
  else if (last && now - last.time < 5) setText(hint, `${last.plant} has tripped.`);
  else setText(hint, "Click a square to trip that plant, and see whether it is found.");
  showTruth();
}

function showTruth() {
  const truth = shown && state.trips.find(({ time }) => Math.abs(time - shown.time) < SAME_EVENT_S);
  card.hidden = !truth;
  map.pin(star, marked && truth);
  if (!truth) return;
  showFacts([
    [truth.plant, fixed(truth.size_mw, 0, "MW")],
    ["True place", place(truth)],
    ["Missed by", shown.lat === null ? null : fixed(distanceKm(truth, shown), 0, "km")],
  ]);
}

function distanceKm(a, b) {
  return (
    111.2 * Math.hypot(a.lat - b.lat, (a.lon - b.lon) * Math.cos(((a.lat + b.lat) * Math.PI) / 360))
  );
}
