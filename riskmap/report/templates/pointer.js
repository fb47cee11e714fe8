// What lies under the pointer: the map's value, the coordinates, a sample, a zone or a hot spot.
const REACH_IN_PIXELS = 7;
const tip = document.getElementById("tip");
const samples = JSON.parse(document.getElementById("samples")?.dataset.samples ?? "[]");

// A pixel's colour stands for one level of its ramp, so the image itself holds the values.
const decoded = new Map();
async function decode(source) {
  const image = new Image();
  image.src = source.getAttribute("href");
  await image.decode();
  const context = Object.assign(element("canvas"), { width: image.width, height: image.height }).getContext("2d");
  context.drawImage(image, 0, 0);
  return { pixels: context.getImageData(0, 0, image.width, image.height), ...JSON.parse(source.parentNode.dataset.ramp) };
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

function coordinatesAt(point) {
  const decimals = decimalsFor((east - west) / 500 / view.zoom), easting = eastingAt(point.x);
  return [canvas.inDegrees ? wrapped(easting) : easting, northingAt(point.y)].map((value) => value.toFixed(decimals)).join(", ");
}

function sampleAt(map, point) {
  if (!map.querySelector(".samples") || map.closest(".without-samples")) return [];
  let reach = REACH_IN_PIXELS / map.getScreenCTM().a, nearest = [];
  for (const [x, y, text] of samples) {
    const distance = Math.hypot(x - point.x, y - point.y);
    if (distance < reach) [reach, nearest] = [distance, [text]];
  }
  return nearest;
}

let latest = null;
async function showTip(event) {
  latest = event;
  const map = event.currentTarget.querySelector(".map"), point = pointOn(map, event), features = featuresAt(event);
  const value = map.dataset.image ? await readingAt(document.getElementById(map.dataset.image), point) : "";
  if (latest !== event) return;
  findRows(features);
  const found = new Set([...sampleAt(map, point), ...features.map((feature) => feature.dataset.label)]);
  document.getElementById("reading").replaceChildren(element("strong", value), element("small", coordinatesAt(point)));
  document.getElementById("found").replaceChildren(...[...found].map((text) => element("div", text)));
  tip.hidden = false;
  tip.style.left = `${Math.min(event.clientX + 14, document.documentElement.clientWidth - tip.offsetWidth - 4)}px`;
  tip.style.top = `${Math.max(4, event.clientY - tip.offsetHeight - 8)}px`;
}

function hideTip() {
  latest = null;
  tip.hidden = true;
}

for (const port of all(".port")) {
  port.addEventListener("pointermove", showTip);
  port.addEventListener("pointerdown", showTip);
  port.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hideTip());
}
addEventListener("scroll", hideTip);
