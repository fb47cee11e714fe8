// Areas and marks on the maps, and rows of tables, find each other by their `data-key`.
const withKey = (key, selector = "") => all(`${selector}[data-key="${key}"]`).filter((one) => !one.closest(".inactive"));
const featuresAt = (event) => document.elementsFromPoint(event.clientX, event.clientY).filter((one) => one.dataset.label);

function highlight(features) {
  for (const one of all(".found")) one.classList.remove("found");
  for (const feature of features) for (const one of withKey(feature.dataset.key)) one.classList.add("found");
}

// Within its table only, so that the map stays under the pointer.
function bringUp(row) {
  const table = row.closest(".wide");
  if (table) table.scrollTop = row.offsetTop - table.clientHeight / 2;
}

function findRows(features) {
  highlight(features);
  for (const feature of features) withKey(feature.dataset.key, "tr").forEach(bringUp);
}

for (const port of all(".port")) {
  let pressed = null;
  port.addEventListener("pointerdown", (event) => (pressed = event));
  port.addEventListener("click", (event) => {
    const moved = Math.hypot(event.clientX - pressed?.clientX, event.clientY - pressed?.clientY);
    const [feature] = pressed?.pointerType === "mouse" && moved < 4 ? featuresAt(event) : [];
    if (!feature) return;
    findRows([feature]);
    withKey(feature.dataset.key, "tr")[0]?.scrollIntoView({ block: "center" });
  });
}
for (const row of all("tr[data-key]")) {
  row.addEventListener("pointermove", () => highlight([row]));
  row.addEventListener("click", () => {
    const [feature] = withKey(row.dataset.key, ".port ");
    if (!feature || !getSelection().isCollapsed) return;
    const { x, y } = feature.dataset;
    zoomTo(feature.getBBox?.() ?? { x: +x, y: +y, width: 0, height: 0 });
    feature.closest(".sheet").scrollIntoView({ block: "center" });
  });
}
