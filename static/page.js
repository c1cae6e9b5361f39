"use strict";

document.addEventListener("click", async ({ target }) => {
  for (const menu of document.querySelectorAll("details.menu[open]")) {
    if (!menu.contains(target) || target.matches("a")) menu.open = false;
  }
  if (target.dataset.copy) {
    // Browsers give the clipboard only to pages on HTTPS or on this computer.
    const copied = await navigator.clipboard?.writeText(target.dataset.copy).then(() => true, () => false);
    target.textContent = copied ? "Copied" : "Copy it by hand";
  }
});

document.addEventListener("keydown", ({ key, target }) => {
  const menu = key === "Escape" && target.closest("details.menu[open]");
  if (menu) {
    menu.open = false;
    menu.querySelector("summary").focus();
  }
});
