// The choice of threshold, and the switch for the samples.
function chooseThreshold(index) {
  for (const panel of all("[data-threshold]")) panel.classList.toggle("inactive", panel.dataset.threshold !== index);
  for (const button of all("#thresholds button")) button.setAttribute("aria-pressed", button.value === index);
}

for (const button of all("#thresholds button")) button.addEventListener("click", () => chooseThreshold(button.value));
for (const control of all("#thresholds, .interactive")) control.hidden = false;
document.getElementById("show-samples")?.addEventListener("change", (event) => {
  document.getElementById("maps").classList.toggle("without-samples", !event.target.checked);
});
chooseThreshold("0");
