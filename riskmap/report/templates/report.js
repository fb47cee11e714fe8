"use strict";
const all = (selector) => [...document.querySelectorAll(selector)];

function chooseThreshold(index) {
  for (const panel of all("[data-threshold]")) panel.classList.toggle("inactive", panel.dataset.threshold !== index);
  for (const button of all("#thresholds button")) button.setAttribute("aria-pressed", button.value === index);
}

// A pixel's colour stands for one level of its ramp, so the image itself holds the values.
const decoded = new Map();
async function decode(source) {
  const image = new Image();
  image.src = source.getAttribute("href");
  await image.decode();
  const canvas = Object.assign(document.createElement("canvas"), { width: image.width, height: image.height });
  const context = canvas.getContext("2d");
  context.drawImage(image, 0, 0);
  return { pixels: context.getImageData(0, 0, image.width, image.height), ...JSON.parse(source.parentNode.dataset.key) };
}

async function readingAt(source, point) {
  if (!decoded.has(source)) decoded.set(source, decode(source));
  const { pixels, palette, readings } = await decoded.get(source);
  const column = Math.floor((point.x / source.width.baseVal.value) * pixels.width);
  const row = Math.floor((point.y / source.height.baseVal.value) * pixels.height);
  const start = 4 * (row * pixels.width + column);
  const colour = pixels.data.subarray(start, start + 4);
  if (column < 0 || row < 0 || column >= pixels.width || !(colour[3] > 127)) return "not mapped";
  const distances = palette.map((entry) => Math.hypot(...entry.map((channel, i) => channel - colour[i])));
  return readings[distances.indexOf(Math.min(...distances))];
}

const tip = document.getElementById("reading");
function coordinatesAt(map, point) {
  const [west, south, east, north] = JSON.parse(tip.dataset.bounds);
  const { width, height } = map.viewBox.baseVal;
  const decimals = Math.max(0, Math.ceil(-Math.log10(tip.dataset.cell)));
  const place = [west + ((east - west) * point.x) / width, north - ((north - south) * point.y) / height];
  return place.map((value) => value.toFixed(decimals)).join(", ");
}

let latest = null;
async function showReading(event) {
  latest = event;
  const map = event.currentTarget;
  const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
  const reading = await readingAt(document.getElementById(map.dataset.image), point);
  if (latest !== event) return;
  const line = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  tip.replaceChildren(line("strong", reading), line("small", coordinatesAt(map, point)));
  tip.hidden = false;
  tip.style.left = `${Math.min(event.clientX + 14, document.documentElement.clientWidth - tip.offsetWidth - 4)}px`;
  tip.style.top = `${event.clientY - tip.offsetHeight - 8}px`;
}

function hideReading() {
  latest = null;
  tip.hidden = true;
}

for (const map of all("svg[data-image]")) {
  map.addEventListener("pointermove", showReading);
  map.addEventListener("pointerdown", showReading);
  map.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hideReading());
}
addEventListener("scroll", hideReading);
for (const button of all("#thresholds button")) button.addEventListener("click", () => chooseThreshold(button.value));
for (const control of all("#thresholds, .interactive")) control.hidden = false;
document.getElementById("show-samples")?.addEventListener("change", (event) => {
  document.getElementById("maps").classList.toggle("without-samples", !event.target.checked);
});
chooseThreshold("0");
