// The server's API. Counts, positions and values all come as strings, so nothing is rounded.

/**
 * @typedef {string | null} Value
 * @typedef {Record<string, Value>} Values An answer, by the names of its columns.
 * @typedef {{ name: string, count: string, built_at: string }} Listing
 * @typedef {{ name: string, type: string, hidden?: boolean }} Column
 * @typedef {{ name: string, column: string | null, type: string, descending: boolean }} Key
 * @typedef {{ id: string, query: string, count: string, bytes: number, materialized_bytes: string, file: string,
 *   columns: Column[], keys: Key[], key_columns: string[], order: string, shards: number, live: boolean,
 *   lag_seconds: number | null }} Info
 * @typedef {{ equal: Value[], from: Value[], to: Value[] }} Bounds
 * @typedef {{ start: bigint, end: bigint }} Range
 * @typedef {Record<string, string | bigint | number | boolean | Value[]>} Parameters
 */

/** How NULL is written in a URL, unless `null_as` says otherwise. */
export const NULL = "\\N";

export class ApiError extends Error {
  /**
   * @param {number} status 0 if the server did not reply.
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error */
export function statusOf(error) {
  return error instanceof ApiError ? error.status : null;
}

/** @param {string} token */
export function useToken(token) {
  sessionStorage.setItem("token", token);
}

export function hasToken() {
  return sessionStorage.getItem("token") !== null;
}

/**
 * Writes NULL as a word that is none of the texts.
 * @param {Parameters} parameters
 */
export function spelled(parameters) {
  const values = Object.values(parameters).filter(Array.isArray).flat();
  let word = NULL;
  while (values.includes(word)) {
    word += "_";
  }
  return new URLSearchParams(
    Object.entries(word === NULL ? parameters : { ...parameters, null_as: word }).flatMap(([name, own]) =>
      [own].flat().map((value) => [name, String(value ?? word)]),
    ),
  );
}

/**
 * @param {string} path
 * @param {RequestInit} options
 */
async function send(path, options) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : undefined;
  const response = await fetch(`api/${path}`, { ...options, headers }).catch(() => {
    throw new ApiError(0, "The server does not answer.");
  });
  if (!response.ok) {
    // The server's own errors are JSON, so any other is a proxy's.
    const body = await response.json().catch(() => null);
    const status = !body && response.status >= 500 ? 0 : response.status;
    throw new ApiError(status, body?.error ?? `${response.status} ${response.statusText}`);
  }
  return response;
}

/** @returns {Promise<Listing[]>} */
export async function list() {
  return (await send("indexes", {})).json();
}

/** @returns {Promise<string>} */
export async function storePath() {
  return (await (await send("store", {})).json()).path;
}

/**
 * @param {string} name
 * @param {string} route
 * @param {Parameters} parameters
 * @param {AbortSignal} [signal]
 */
export function askIndex(name, route, parameters, signal) {
  return send(`indexes/${encodeURIComponent(name)}/${route}?${spelled(parameters)}`, { signal });
}

/**
 * @param {Parameters} fields
 * @param {AbortSignal} [signal]
 */
export function askQuery(fields, signal) {
  const body = JSON.stringify(fields, (_, value) => (typeof value === "bigint" ? String(value) : value));
  return send("query/rows", { method: "POST", body, signal });
}

/** One version of one index. Every call names it, so rows of two versions never mix. */
export class Index {
  /** @param {string} name */
  static async open(name) {
    return new Index(name, await (await askIndex(name, "", { keep: true })).json());
  }

  /**
   * @param {string} name
   * @param {Info} info
   */
  constructor(name, info) {
    this.name = name;
    this.info = info;
    /** Those that the page shows. */
    this.columns = info.columns.filter((column) => !column.hidden || info.key_columns.includes(column.name));
    /** Each is called as its column is. */
    this.keys = info.keys.map((key) => ({ ...key, name: key.column ?? key.name }));
  }

  /**
   * @param {string} route
   * @param {Parameters} parameters
   * @param {AbortSignal} [signal]
   */
  request(route, parameters, signal) {
    return askIndex(this.name, route, { ...parameters, id: this.info.id }, signal);
  }

  /**
   * @param {string} route
   * @param {Parameters} parameters
   */
  async json(route, parameters = {}) {
    return (await this.request(route, parameters)).json();
  }

  /**
   * @param {Partial<Bounds>} bounds
   * @returns {Promise<Range>}
   */
  async range(bounds) {
    const { start, end } = await this.json("range", bounds);
    return { start: BigInt(start), end: BigInt(end) };
  }

  /** @param {Value[]} key */
  async find(key) {
    const { position } = await this.json("rank", { key });
    return position === null ? null : BigInt(position);
  }

  /**
   * The keys after so many that can be narrowed by. They end at a collation key, whose values are not the user's texts.
   * @param {number} fixed
   */
  openKeys(fixed) {
    const end = this.info.keys.findIndex(({ name }) => name.startsWith("collation_key("));
    return this.keys.slice(fixed, end < 0 ? undefined : end);
  }

  /**
   * Whether bounds mean the same in both.
   * @param {Index} other
   */
  isOrderedAs(other) {
    return JSON.stringify(this.keys) === JSON.stringify(other.keys);
  }

  /**
   * Whether the other is this live index with other rows, and so can take its place unasked.
   * @param {Index} other
   */
  leadsTo(other) {
    const [own, later] = [this, other].map(({ info }) =>
      JSON.stringify([info.live, info.query, info.columns, info.key_columns]),
    );
    return this.info.live && own === later && this.isOrderedAs(other);
  }
}
