// Calls to the controller. Paths are relative, so that the console works under a proxy's prefix.

const TOKEN_KEY = "steering-token";
const TIMEOUT_MS = 10_000;

export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  set: (value) => sessionStorage.setItem(TOKEN_KEY, value),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),
};

/** `status` is 0 if there was no reply. */
const failure = (status, message) => Object.assign(new Error(message), { status });

export async function call(method, path, { query = {}, body, signal = AbortSignal.timeout(TIMEOUT_MS) } = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value)).toString();
  const headers = { "Content-Type": "application/json" };
  if (token.get()) headers.Authorization = `Bearer ${token.get()}`;
  const options = { method, headers, signal, cache: "no-store", body: JSON.stringify(body) };
  const reply = await fetch(`v1/${path}${search && "?"}${search}`, options).catch(() => {
    throw failure(0, "The controller does not answer.");
  });
  const content = await reply.json().catch(() => null);
  if (reply.ok && content) return content;
  throw failure(reply.status, content?.detail ?? `The controller's reply (${reply.status}) could not be read.`);
}

export const get = (path, query) => call("GET", path, { query });
