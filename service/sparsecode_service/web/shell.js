// Requests as lines for a shell.

const word = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** `body` is text, or a file that has a `name`. The key itself is never written. */
export function curlLine({ url, method = "POST", headers = {}, body, hasKey }) {
  const isImplied = method === (body === undefined ? "GET" : "POST");
  const lines = [`curl ${isImplied ? "" : `-X ${method} `}${word(url)}`];
  if (hasKey) lines.push('-H "Authorization: Bearer $KEY"');
  lines.push(...Object.entries(headers).map(([name, value]) => `-H ${word(`${name}: ${value}`)}`));
  if (body?.name) lines.push(`--data-binary ${word(`@./${body.name}`)}`);
  // To -d, text that starts with @ would name a file.
  else if (body !== undefined) lines.push(`${body[0] === "@" ? "--data-raw" : "-d"} ${word(body)}`);
  return lines.join(" \\\n  ");
}
