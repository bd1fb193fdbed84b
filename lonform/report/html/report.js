"use strict";
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const filter = document.getElementById("filter");
const onlyMarked = document.getElementById("only-marked");
const matches = document.getElementById("matches");
const items = all(".item").map((element) => ({ element, text: element.textContent.toLowerCase() }));
const groups = all(".group").map((element) => ({ element, wasOpen: element.open }));
const MOST_ITEMS_TO_UNFOLD = 200;

function applyFilter() {
  const words = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
  const isFiltered = words.length > 0 || onlyMarked.checked;
  for (const { element, text } of items) {
    const isWanted = !onlyMarked.checked || element.matches(".drift, .unknown");
    element.toggleAttribute("hidden", !(isWanted && words.every((word) => text.includes(word))));
  }
  for (const { element, wasOpen } of groups) {
    const shown = all(".item:not([hidden])", element).length;
    element.hidden = shown === 0;
    element.open = wasOpen || (isFiltered && shown <= MOST_ITEMS_TO_UNFOLD);
  }
  for (const section of all("section")) {
    section.hidden = !section.querySelector(".group:not([hidden])");
  }
  const count = all(".item:not([hidden])").length;
  matches.value = isFiltered ? `Filtered: ${count} of ${items.length} shown` : "";
}

filter.addEventListener("input", applyFilter);
onlyMarked.addEventListener("change", applyFilter);

// A link must reach its row even if that is folded away or filtered out.
document.addEventListener("click", (event) => {
  const link = event.target.closest("a");
  const target = link && document.getElementById(link.getAttribute("href").slice(1));
  if (!target) return;
  if (target.closest("[hidden]")) {
    filter.value = "";
    onlyMarked.checked = false;
    applyFilter();
  }
  target.closest(".group")?.setAttribute("open", "");
});

// Paper gets every table and list in full. Diagrams and a node's detail print as they are shown.
let openedForPrint = [];
addEventListener("beforeprint", () => {
  openedForPrint = all("details:not([open], .detail, .diagram)");
  for (const element of openedForPrint) element.open = true;
});
addEventListener("afterprint", () => {
  for (const element of openedForPrint) element.open = false;
});
