// The real binary, in a folder of its own and on free loopback ports.
import assert from 'node:assert/strict'
import { execFile, spawn } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import http from 'node:http'
import os from 'node:os'
import path from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { eventually, listen, randomId, stop } from './common.mjs'

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url))
export const BINARY = path.resolve(ROOT, process.env.VC_ISSUER_BIN ?? path.join(process.env.CARGO_TARGET_DIR ?? 'target', 'debug/vc-issuer'))

/** One of the repository's example contracts, with `rules` laid over its own. */
export function example(id, rules = {}) {
  const contract = JSON.parse(fs.readFileSync(path.join(ROOT, 'contracts', `${id}.json`)))
  return { ...contract, rules: { ...contract.rules, ...rules } }
}

/** Below the ephemeral range, so that no outgoing connection takes the port before its server does. */
export async function freePort() {
  for (;;) {
    const [probe, port] = [http.createServer(), randomInt(10_000, 20_000)]
    if (await listen(probe, port).catch(() => false)) return stop(probe).then(() => port)
  }
}

const isTable = (value) => typeof value === 'object' && !Array.isArray(value)
const given = (table) => Object.entries(table).filter(([, value]) => value !== undefined)
const merge = (base, more) => ({
  ...base,
  ...Object.fromEntries(Object.entries(more).map(([key, value]) => [key, isTable(value) ? merge(base[key] ?? {}, value) : value])),
})
const toml = (table, prefix = '') => given(table)
  .map(([key, value]) => isTable(value) ? toml(value, `${prefix}${key}.`) : `${prefix}${key} = ${JSON.stringify(value)}\n`).join('')

export class Issuer {
  /** Everything that the server has logged. */
  log = ''
  /** Further environment variables, for the server and for commands. */
  env = {}
  adminKey = randomId() + randomId()
  #child

  /** Runs `init`. The issuer's `url` is known from here on, so that a provider can be told of it. */
  static async create({ host = '127.0.0.1', url } = {}) {
    const issuer = new Issuer()
    issuer.port = await freePort()
    issuer.adminPort = await freePort()
    issuer.url = url ?? `http://${host}:${issuer.port}`
    issuer.adminUrl = `http://localhost:${issuer.adminPort}`
    issuer.dir = fs.mkdtempSync(path.join(os.tmpdir(), 'vc-issuer-'))
    await issuer.run('init', '.', '--public-url', issuer.url)
    issuer.roots = [fs.readFileSync(path.join(issuer.dir, 'keys/ca.pem'), 'utf8')]
    issuer.config = {
      public_url: issuer.url,
      listen: `127.0.0.1:${issuer.port}`,
      contracts: 'contracts',
      keys: { dir: 'keys' },
      admin: { listen: `127.0.0.1:${issuer.adminPort}`, url: issuer.adminUrl, keys: { test: { secret: issuer.adminKey } } },
      store: { url: 'sqlite:data/issuer.db' },
    }
    return issuer.configure()
  }

  /** `config` is laid over the configuration so far; `contracts` maps ids to objects, `files` paths to content. */
  configure({ config = {}, contracts = {}, files = {} } = {}) {
    this.config = merge(this.config, config)
    const contractFiles = Object.entries(contracts).map(([id, contract]) => [`contracts/${id}.json`, JSON.stringify(contract, null, 2)])
    for (const [name, content] of [['vc-issuer.toml', toml(this.config)], ...contractFiles, ...Object.entries(files)]) {
      fs.writeFileSync(path.join(this.dir, name), content, { mode: 0o600 })
    }
    return this
  }

  /** Takes what `configure` takes. Also starts the server again after `stop`. */
  async start(setup) {
    this.configure(setup)
    const [child, from] = [spawn(BINARY, ['serve'], this.spawnOptions), this.log.length]
    const orphaned = () => child.kill('SIGKILL')
    process.once('exit', orphaned)
    this.#child = child.once('exit', () => process.off('exit', orphaned))
    for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', (text) => { this.log += text })
    await eventually('the issuer to be ready', () => {
      assert.equal(child.exitCode, null, `the issuer did not start:\n${this.log}`)
      return this.log.includes('"ready"', from)
    })
    return this
  }

  async stop(signal = 'SIGKILL') {
    if (this.#child?.kill(signal)) await once(this.#child, 'exit')
  }

  /** Stops the server and removes its folder. With VC_ISSUER_TEST_LOG set, prints its log. */
  async close() {
    await this.stop()
    if (process.env.VC_ISSUER_TEST_LOG) console.error(this.log)
    fs.rmSync(this.dir, { recursive: true })
  }

  /** For `spawn(BINARY, ...)`. */
  get spawnOptions() {
    return { cwd: this.dir, env: { ...process.env, ...this.env } }
  }

  /** Runs a command in the issuer's folder and gives its standard output. Throws unless it succeeds. */
  async run(...args) {
    return (await promisify(execFile)(BINARY, args, this.spawnOptions)).stdout
  }

  /** Calls the admin API and gives the reply's JSON. Throws unless it succeeds. */
  async admin(method, route, body) {
    const response = await fetch(`http://127.0.0.1:${this.adminPort}${route}`, {
      method,
      headers: { authorization: `Bearer ${this.adminKey}`, 'content-type': 'application/json' },
      body: body && JSON.stringify(body),
    })
    const text = await response.text()
    assert(response.ok, `${method} ${route}: ${response.status} ${text}`)
    return text ? JSON.parse(text) : undefined
  }

  offer(body) {
    return this.admin('POST', '/v1/offers', body)
  }

  /** The offer's state, credential ids and timeline. */
  progress(offer) {
    return this.admin('GET', `/v1/offers/${offer.id}`)
  }

  /** `action` is revoke, suspend or reinstate, done to the first credential that the offer gave. */
  async change(offer, action) {
    const [id] = (await this.progress(offer)).credential_ids
    await this.admin('POST', `/v1/credentials/${id}/${action}`)
  }
}
