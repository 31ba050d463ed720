// Acknowledged revocations survive `kill -9`, as @owf/token-status-list reads them.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { test } from 'node:test'
import { decodeJson, eventually } from './support/common.mjs'
import { Issuer, freePort } from './support/issuer.mjs'
import { readStatus } from './support/verify.mjs'
import { receive } from './support/wallet.mjs'

const [VALID, REVOKED] = [0, 1]

/** A Redis that syncs each write before it answers, so that it can be killed too. */
async function startRedis(dir, port) {
  const options = ['--bind', '127.0.0.1', '--port', String(port), '--save', '', '--appendonly', 'yes', '--appendfsync', 'always']
  const child = spawn('redis-server', options, { cwd: dir })
  let log = ''
  child.stdout.setEncoding('utf8').on('data', (text) => { log += text })
  await eventually('Redis to be ready', () => {
    assert.equal(child.exitCode, null, log)
    return log.includes('Ready to accept connections')
  })
  return { kill: async () => child.kill('SIGKILL') && await once(child, 'exit') }
}

async function issue(issuer, count) {
  const issued = []
  while (issued.length < count) {
    issued.push(...await Promise.all(Array.from({ length: 10 }, async () => {
      const offer = await issuer.offer({ contract: 'membership-card', claims: { name: 'Alice Example', member_id: 'M-1' } })
      const { credential } = await receive(offer.offer_uri)
      const [id] = (await issuer.progress(offer)).credential_ids
      return { id, entry: decodeJson(credential.split('.')[1]).status.status_list }
    })))
  }
  return issued
}

for (const store of ['SQLite', 'Redis']) {
  test(`200 simultaneous revocations survive kill -9 on ${store}`, async (t) => {
    const [issuer, port] = [await Issuer.create(), await freePort()]
    let redis = store === 'Redis' ? await startRedis(issuer.dir, port) : undefined
    t.after(async () => {
      await redis?.kill()
      await issuer.close()
    })
    // A small list, so that the revocations share bytes with each other and with the bystanders.
    await issuer.start({ config: { status: { list_size: 256 }, store: redis ? { url: `redis://127.0.0.1:${port}` } : {} } })
    const [revoked, bystanders] = [await issue(issuer, 200), await issue(issuer, 20)]

    await Promise.all(revoked.map(({ id }) => issuer.admin('POST', `/v1/credentials/${id}/revoke`)))
    await Promise.all([issuer.stop('SIGKILL'), redis?.kill()])
    redis &&= await startRedis(issuer.dir, port)
    await issuer.start()

    const read = (issued) => Promise.all(issued.map(({ entry }) => readStatus(entry, { roots: issuer.roots })))
    assert.deepEqual(await read(revoked), Array(200).fill(REVOKED))
    assert.deepEqual(await read(bystanders), Array(20).fill(VALID))
  })
}
