// The picture of a spatial world: play, pause, scrub, and choose where the first cases are.

import { follow } from "./chart.js";
import { $, amount, element, nearest, swatch, words } from "./page.js";
import { ask } from "./wire.js";

const FRAME_MS = 110;
let scene = null, frames = new Map(), playing = 0, plays = 0, crosshair = [0.5, 0.5];

async function showFrame(index) {
  const [mine, kept] = [scene, frames];
  $("time").value = index;
  if (!kept.has(index)) {
    const { image } = await ask("frame", { index });
    if (image) kept.set(index, image);
  }
  if (mine !== scene || !kept.has(index) || index !== $("time").valueAsNumber) return;
  $("frame").src = kept.get(index);
  $("time").ariaValueText = $("moment").value = `${words.day} ${amount(scene.days[index])}`;
  follow(scene.days[index]);
}

export function pause() {
  playing = 0;
  $("play").textContent = words.play;
}

async function play() {
  const mine = (playing = ++plays);
  $("play").textContent = words.pause;
  let index = $("time").valueAsNumber >= scene.days.length - 1 ? 0 : $("time").valueAsNumber + 1;
  for (; playing === mine && index < scene.days.length; index++) {
    await Promise.all([showFrame(index), new Promise((resolve) => setTimeout(resolve, FRAME_MS))]);
  }
  if (playing === mine) pause();
}

// A new run is shown on the same day as the last one. `restart` plays it from its first day.
export function show(next, restart) {
  const day = scene?.days[$("time").valueAsNumber] ?? 0;
  [scene, frames] = [next, new Map()];
  $("place").hidden = !scene;
  if (!scene) {
    pause();
    $("frame").removeAttribute("src");
    return follow(null);
  }
  $("scene").style.setProperty("--aspect", Math.min(Math.max(scene.aspect, 0.2), 8));
  $("scene").classList.toggle("strip", scene.aspect > 3);
  $("time").max = scene.days.length - 1;
  $("key").replaceChildren(...scene.legend.map(([label, colour]) => element("li", {}, swatch(colour), label)));
  showFrame(restart ? 0 : nearest(scene.days, day));
  if (restart && !matchMedia("(prefers-reduced-motion: reduce)").matches) play();
}

function placeCrosshair() {
  Object.assign($("aim").style, { left: `${100 * crosshair[0]}%`, top: `${100 * crosshair[1]}%` });
}

export function onChoice(chosen) {
  $("scene").onclick = (event) => {
    const box = $("scene").getBoundingClientRect();
    chosen(...(crosshair = [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height]));
    placeCrosshair();
  };
  $("scene").onkeydown = (event) => {
    const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!step && event.key !== "Enter") return;
    event.preventDefault();
    if (!step) return chosen(...crosshair);
    crosshair = crosshair.map((share, axis) => Math.min(Math.max(share + 0.025 * step[axis], 0.005), 0.995));
    placeCrosshair();
  };
}

placeCrosshair();
$("frame").onload = () => {
  $("frame").style.imageRendering = $("frame").naturalWidth < $("frame").width / 1.5 ? "pixelated" : "auto";
};
$("play").onclick = () => (playing ? pause() : play());
$("time").oninput = () => {
  pause();
  showFrame($("time").valueAsNumber);
};
