// What the other scripts share: the canvas of the page's maps, and its coordinates.
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
const canvas = JSON.parse(document.querySelector(".definitions").dataset.canvas);
const [west, south, east, north] = canvas.bounds;

const eastingAt = (x) => west + ((east - west) * x) / canvas.width;
const northingAt = (y) => north - ((north - south) * y) / canvas.height;
const pointOn = (map, event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
const decimalsFor = (step) => Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
const wrapped = (degrees) => degrees - 360 * Math.ceil((degrees - 180) / 360);
