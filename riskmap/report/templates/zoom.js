// Zoom and pan. All maps show the same view, so that it stays when the threshold changes.
const MAX_ZOOM = 32;
const LABEL_REACH = 0.08;
const WHOLE = { x: 0, y: 0, zoom: 1 };
let view = WHOLE;

function roundStep(atMost) {
  const power = 10 ** Math.floor(Math.log10(atMost));
  return power * [5, 2, 1].find((factor) => factor * power <= atMost * (1 + 1e-9));
}

// As coordinates.py makes them for the whole map.
function ticks(start, end, side, hemispheres) {
  const step = roundStep(Math.abs(end - start) / Math.max(1, 2.5 * Math.sqrt(side / Math.max(canvas.width, canvas.height))));
  const spans = [];
  for (let index = Math.ceil(Math.min(start, end) / step); index * step <= Math.max(start, end); index++) {
    const value = index * step, angle = wrapped(value), decimals = decimalsFor(step);
    const span = element("span", canvas.inDegrees ? `${Math.abs(angle).toFixed(decimals)}°${hemispheres[+(angle < 0)]}` : value.toFixed(decimals));
    span.style.setProperty("--at", (value - start) / (end - start));
    spans.push(span);
  }
  return spans;
}

// Two labels that meet at the lower left corner would overlap, and the side with more can spare one.
function keepApart(eastings, northings) {
  if (!eastings.length || !northings.length) return;
  const share = (span) => +span.style.getPropertyValue("--at");
  const fromLeft = share(eastings[0]) * canvas.width;
  const fromBottom = (1 - share(northings[0])) * canvas.height;
  if (Math.max(fromLeft, fromBottom) >= LABEL_REACH * Math.max(canvas.width, canvas.height)) return;
  (eastings.length > northings.length ? eastings : northings).shift();
}

function drawScale(scale) {
  const ground = scale.dataset.groundWidth / view.zoom;
  scale.style.visibility = ground || view.zoom === 1 ? "" : "hidden";
  if (!ground) return;
  const length = roundStep(ground / 4);
  const [amount, unit] = canvas.isLocal ? [length, "units"] : length < 1 ? [1000 * length, "m"] : [length, "km"];
  scale.firstChild.style.width = `${(100 * length) / ground}%`;
  scale.lastChild.textContent = `${amount.toLocaleString("en", { maximumSignificantDigits: 3 })} ${unit}`;
}

function show(wanted) {
  const zoom = wanted.zoom, width = canvas.width / zoom, height = canvas.height / zoom;
  const x = Math.max(0, Math.min(wanted.x, canvas.width - width)), y = Math.max(0, Math.min(wanted.y, canvas.height - height));
  view = { x, y, zoom };
  for (const sheet of all(".sheet")) {
    sheet.classList.toggle("zoomed", zoom > 1);
    for (const [name, value] of Object.entries({ left: x / canvas.width, top: y / canvas.height, zoom })) sheet.style.setProperty(`--${name}`, value);
    sheet.querySelector(".map").setAttribute("viewBox", `${x} ${y} ${width} ${height}`);
    const eastings = ticks(eastingAt(x), eastingAt(x + width), canvas.width, "EW");
    const northings = ticks(northingAt(y), northingAt(y + height), canvas.height, "NS");
    keepApart(eastings, northings);
    sheet.querySelector(".eastings").replaceChildren(...eastings);
    sheet.querySelector(".northings").replaceChildren(...northings);
    all(".scale", sheet).forEach(drawScale);
  }
}

const allowed = (zoom) => Math.max(1, Math.min(zoom, MAX_ZOOM));
const middleOf = ({ x, y, zoom }) => ({ x: x + canvas.width / zoom / 2, y: y + canvas.height / zoom / 2 });

function zoomBy(factor, about = middleOf(view)) {
  const zoom = allowed(view.zoom * factor), shrink = view.zoom / zoom;
  show({ x: about.x - (about.x - view.x) * shrink, y: about.y - (about.y - view.y) * shrink, zoom });
}

function zoomTo({ x, y, width, height }) {
  const zoom = allowed(Math.min(MAX_ZOOM / 4, canvas.width / width / 1.5, canvas.height / height / 1.5));
  show({ x: x + (width - canvas.width / zoom) / 2, y: y + (height - canvas.height / zoom) / 2, zoom });
}

for (const sheet of all(".sheet")) {
  const map = sheet.querySelector(".map");
  let grip = null;
  map.addEventListener("wheel", (event) => {
    if (view.zoom === 1 && !event.ctrlKey && !event.metaKey) return; // the page scrolls
    event.preventDefault();
    zoomBy(2 ** Math.max(-0.5, Math.min(-event.deltaY / 100, 0.5)), pointOn(map, event));
  }, { passive: false });
  map.addEventListener("pointerdown", (event) => {
    if (view.zoom === 1 || event.button) return;
    grip = pointOn(map, event);
    map.setPointerCapture(event.pointerId);
  });
  map.addEventListener("pointermove", (event) => {
    const point = grip && pointOn(map, event);
    if (point) show({ x: view.x + grip.x - point.x, y: view.y + grip.y - point.y, zoom: view.zoom });
  });
  map.addEventListener("lostpointercapture", () => (grip = null));
  for (const button of all(".zoom button", sheet)) button.addEventListener("click", () => zoomBy(+button.value));
}
addEventListener("beforeprint", () => {
  const onScreen = view;
  show(WHOLE);
  addEventListener("afterprint", () => show(onScreen), { once: true });
});
