// Deletes a dictionary, once the user has confirmed it.

import { listAliases } from "./aliases.js";
import { remove } from "./api.js";
import { confirmed } from "./confirm.js";
import { $ } from "./dom.js";

const CONSEQUENCE =
  "It is removed from the store for everyone who uses this server. This cannot be undone.";

/** Sets the button to delete this dictionary, and to call `deleted` once it is gone. */
export function offerDeleting(id, deleted) {
  $("delete-error").textContent = "";
  $("delete").onclick = async () => {
    if (!(await confirmed("Delete", id, CONSEQUENCE))) return;
    $("delete-error").textContent = "";
    try {
      await remove(`dictionaries/${id}`, id);
    } catch (error) {
      const reason = (error.code === "in_use" && (await whoUses(id))) || error.message;
      $("delete-error").textContent = `${id} was not deleted: ${reason}`;
      return;
    }
    deleted(id);
  };
}

async function whoUses(id) {
  const aliases = (await listAliases()).filter(({ dictionary }) => dictionary === id);
  const names = aliases.map(({ name }) => `@${name}`).join(", ");
  const [verb, them] = aliases.length > 1 ? ["point", "those aliases"] : ["points", "that alias"];
  return names && `${names} ${verb} to it. Move or delete ${them} first.`;
}
