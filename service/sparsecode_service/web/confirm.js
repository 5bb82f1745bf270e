// Asks before a change that others will notice.

import { $ } from "./dom.js";

/** Whether the user agrees to `verb` the `thing`. */
export function confirmed(verb, thing, consequence) {
  $("question").textContent = `${verb} ${thing}?`;
  $("consequence").textContent = consequence;
  $("agree").textContent = `${verb} it`;
  $("confirm").showModal();
  return new Promise((resolve) => {
    for (const id of ["keep", "agree"]) {
      $(id).onclick = () => {
        $("confirm").close();
        resolve(id === "agree");
      };
    }
    $("confirm").oncancel = () => resolve(false);
  });
}
