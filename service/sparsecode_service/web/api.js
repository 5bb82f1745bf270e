// Calls to the server. One that lacks a key waits for the user to give it, and tries again.

import { $ } from "./dom.js";

let asking = null;

export const hasKey = () => sessionStorage.getItem("key") !== null;
export const bearer = (key) => (key ? { authorization: `Bearer ${asBytes(key)}` } : {});

/** The server's address with no slash at its end. Behind a proxy it may have a path. */
export const serverUrl = () => new URL(".", location.href).href.slice(0, -1);

/**
 * The response if it is a success; otherwise it throws the problem's detail, with its `code`.
 * `refusal` tells the user what was not done, if an admin key must be asked for.
 */
export async function call(path, { headers = {}, ...options } = {}, refusal = "") {
  for (;;) {
    const key = sessionStorage.getItem("key");
    const sent = { ...headers, ...bearer(key) };
    const response = await fetch(path, { ...options, headers: sent }).catch(() => {
      throw new Error("The server cannot be reached.");
    });
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({}));
    const detail = problem.detail ?? `The server answered ${response.status}.`;
    if (response.status === 401) {
      await askForKey(key ? "That key was refused." : "This server needs a key.");
      continue;
    }
    if (response.status === 403 && key) askForKey(`${refusal} That takes an admin key.`.trim());
    throw Object.assign(new Error(detail), { code: problem.code });
  }
}

export const json = async (path, options) => (await call(path, options)).json();

/** Deletes what is at a path. It is no error if someone else has deleted it first. */
export const remove = (path, name) =>
  call(path, { method: "DELETE" }, `Your key may not delete ${name}.`).catch((error) => {
    if (error.code !== "not_found") throw error;
  });

// fetch sends one byte for each character of a header, so the key is spelled as its UTF-8 bytes.
const asBytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));

function askForKey(reason) {
  const focused = document.activeElement;
  $("key-form").hidden = false;
  $("key-reason").textContent = reason;
  $("key").focus();
  asking ??= new Promise((resolve) => {
    $("key-form").onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem("key", $("key").value.trim());
      $("key").value = "";
      $("key-form").hidden = true;
      focused.focus();
      asking = null;
      resolve();
    };
  });
  return asking;
}
