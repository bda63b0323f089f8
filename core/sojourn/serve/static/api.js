// Talks to the server. The cookie that came with the page is all the credential it needs.

const GONE = "The server does not answer. Start sojourn serve again; this tab keeps the study's text.";
const CUT_SHORT = "The server ended its reply early. Its terminal may say why.";

export async function request(path, options) {
  const response = await fetch(path, options).catch((error) => {
    throw error.name === "AbortError" ? error : new Error(GONE);
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

/** Post `body`, and yield each message of the reply. A failure is a last message with `error`. */
export async function* messages(path, body, signal) {
  try {
    const response = await request(path, { method: "POST", body: JSON.stringify(body), signal });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    let last = null;
    for (;;) {
      const { value, done } = await reader.read();
      if (done && (!last || last.study || last.progress)) throw new Error(CUT_SHORT);
      if (done) return;
      const lines = (rest + value).split("\n");
      rest = lines.pop();
      for (const line of lines) {
        last = JSON.parse(line);
        if (!signal?.aborted) yield last;
      }
    }
  } catch (error) {
    if (!signal?.aborted) yield { error: { text: error instanceof TypeError ? GONE : error.message } };
  }
}
