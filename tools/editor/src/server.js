// Requests to the panel's /api/.

/** @typedef {{status: number, text: string, json?: any}} Answer The status is 0 if the server was not reached. */

const PATIENCE_MS = 60_000;
export const login = document.body.dataset.login;

/**
 * @param {string} name
 * @param {Record<string, string>} query
 * @param {string} [body] makes it a POST
 * @returns {Promise<Answer>}
 */
export async function ask(name, query, body) {
  try {
    const reply = await fetch(`/api/${name}?${new URLSearchParams(query)}`, {
      method: body === undefined ? "GET" : "POST",
      headers: { "X-Login": login },
      body,
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    const text = await reply.text(), type = reply.headers.get("Content-Type") ?? "";
    if (type === "application/json") return { status: reply.status, text: "", json: JSON.parse(text) };
    // Anything else comes from a proxy or a portal, and must not pass for success.
    const isOurs = type.startsWith("text/plain") && !reply.ok;
    return isOurs ? { status: reply.status, text: text.trim() } : { status: 0, text: `The server answered ${reply.status}.` };
  } catch {
    return { status: 0, text: "The server cannot be reached." };
  }
}

/**
 * @param {string} password
 * @returns {Promise<string>} what went wrong, if anything
 */
export async function logIn(password) {
  try {
    const reply = await fetch("/login", { method: "POST", body: new URLSearchParams({ login, password }), redirect: "manual" });
    if (reply.type === "opaqueredirect") return "";
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    return page.querySelector(".problem")?.textContent ?? `The server answered ${reply.status}.`;
  } catch {
    return "The server cannot be reached.";
  }
}
