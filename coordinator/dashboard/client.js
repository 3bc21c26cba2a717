// Requests to the coordinator. The secret travels in a header, and never in a URL.

const SECRET = "tickmesh-secret";
const PATIENCE = 15_000;

/** A browser may deny storage to a page in another site's frame. The secret then lasts until a reload. */
const storage = (() => {
  try {
    return sessionStorage;
  } catch {
    return {};
  }
})();

/** The coordinator answered, and said no. */
export class Refusal extends Error {
  constructor(status, text) {
    super(text);
    this.status = status;
  }
}

export const needsSecret = () => document.documentElement.dataset.protected === "true" && !storage[SECRET];

export function keepSecret(secret) {
  // A header holds bytes, so the secret goes as UTF-8.
  storage[SECRET] = String.fromCharCode(...new TextEncoder().encode(secret.trim()));
}

export async function ask(method, path, body, signal = AbortSignal.timeout(PATIENCE)) {
  const secret = storage[SECRET];
  const response = await fetch(path, {
    method,
    headers: { "Content-Type": "application/json", ...(secret && { Authorization: `Bearer ${secret}` }) },
    body: body && JSON.stringify(body),
    cache: "no-store",
    signal,
  });
  if (response.status === 401) delete storage[SECRET];
  if (!response.ok) throw new Refusal(response.status, await response.text());
  return response;
}

let present = false;

/** Keeps a request open, by which the coordinator knows of the page. Tabs take turns, since a browser allows a host few connections. */
export async function stayPresent() {
  if (present) return;
  present = true;
  const hold = async () => (await ask("GET", "view", undefined, null)).body.pipeTo(new WritableStream());
  await (navigator.locks?.request(`tickmesh ${location.pathname}`, hold) ?? hold()).catch(() => {});
  present = false;
}
