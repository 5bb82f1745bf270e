// Registers a dictionary, points an alias at it, and encodes a signal.
// With a server running: npm ci && npm run types && npm run build && npm start

import createClient from "openapi-fetch";
import type { components, paths } from "./api.js";

type Schemas = components["schemas"];

const key = process.env.SPARSECODE_API_KEY; // An admin key, if the server has keys.
const client = createClient<paths>({
  baseUrl: process.env.SPARSECODE_URL ?? "http://127.0.0.1:8000",
  headers: key ? { authorization: `Bearer ${key}` } : {},
});

function dataOf<T>(answer: { data?: T; error?: Schemas["Problem"]; response: Response }): T {
  const { data, error, response } = answer;
  if (data === undefined) throw new Error(`${response.status}: ${error?.detail}`);
  return data;
}

// Each column is an atom: four spikes, and one that is flat.
const matrix = [
  [1, 0, 0, 0, 1],
  [0, 1, 0, 0, 1],
  [0, 0, 1, 0, 1],
  [0, 0, 0, 1, 1],
];
const dictionary = dataOf(
  await client.PUT("/dictionaries/{dict_id}", {
    params: { path: { dict_id: "spikes-v1" } },
    body: { matrix },
  }),
);
console.log(`${dictionary.id} has ${dictionary.n_atoms} atoms`);

const alias = dataOf(
  await client.PUT("/aliases/{name}", {
    params: { path: { name: "spikes" } },
    body: { dictionary: dictionary.id },
  }),
);
console.log(`@${alias.name} points to ${alias.dictionary}`);

// With its type stated, a misspelt option is a compile error too.
const body: Schemas["EncodeRequest"] = { signals: [[5, 5, 8, 5]], n_nonzero_coefs: 2 };
const codes: Schemas["Codes"] = dataOf(
  await client.POST("/encode/{dict_id}", { params: { path: { dict_id: "@spikes" } }, body }),
);
const terms = codes.indices[0].map((atom, k) => `${codes.coefficients[0][k]} × atom ${atom}`);
console.log(`${codes.dictionary} codes the signal as ${terms.join(" + ")}`);
