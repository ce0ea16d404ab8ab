// Which of the two pages shows. The gallery needs nothing from the server, so it comes first.

import { $, start } from "./page.js";

const bench = import("./bench.js");

export async function route() {
  const name = decodeURIComponent(location.hash.slice(1));
  const gallery = name === "gallery" || (!name && !start.own);
  $("gallery").hidden = !gallery;
  $("bench").hidden = gallery;
  $("language").hash = location.hash;
  if (gallery) document.title = "epiloom";
  (await bench).visit(gallery ? null : name);
}

addEventListener("hashchange", () => {
  route();
  scrollTo(0, 0);
  document.querySelector("main:not([hidden]) h1").focus({ preventScroll: true });
});
route();
