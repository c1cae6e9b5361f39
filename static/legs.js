"use strict";

// Keeps a blank row under the legs, so that there is always room for one more.
document.querySelector(".legs tbody").addEventListener("input", ({ currentTarget: body, target }) => {
  if (target.closest("tr") === body.lastElementChild) {
    const row = body.appendChild(body.lastElementChild.cloneNode(true));
    row.firstElementChild.textContent = body.children.length;
    for (const input of row.querySelectorAll("input")) {
      input.value = "";
      input.ariaLabel = input.ariaLabel.replace(/\d+$/, body.children.length);
    }
  }
});
