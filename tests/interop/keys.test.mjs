// Credentials of every format verify in third-party libraries, whichever key signed them and wherever it is kept.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import path from 'node:path'
import { test } from 'node:test'
import * as jose from 'jose'
import { eventually } from './support/common.mjs'
import { Issuer, example } from './support/issuer.mjs'
import { DRIVER, MEMBER } from './support/samples.mjs'
import { readStatus, verifyJwtVc, verifyMdoc, verifySdJwtVc } from './support/verify.mjs'
import { receive } from './support/wallet.mjs'

const SOFTHSM = ['/usr/lib/softhsm', '/usr/lib64/pkcs11', '/usr/local/lib/softhsm', '/opt/homebrew/lib/softhsm']
  .map((folder) => path.join(folder, 'libsofthsm2.so')).find((file) => fs.existsSync(file))

async function create(t) {
  const issuer = await Issuer.create()
  t.after(() => issuer.close())
  return issuer.configure({ contracts: { licence: example('driving-licence') } })
}

async function issue(issuer, request = {}) {
  const offer = await issuer.offer({ contract: 'membership-card', claims: MEMBER, ...request })
  return { offer, ...await receive(offer.offer_uri) }
}

const issueAll = async (issuer) => ({
  sdJwt: await issue(issuer),
  jwtVc: await issue(issuer, { format: 'jwt_vc_json' }),
  mdoc: await issue(issuer, { contract: 'licence', claims: DRIVER }),
})

const kidOf = ({ credential }) => jose.decodeProtectedHeader(credential.split('~')[0]).kid

async function verifyAll(issuer, { sdJwt, jwtVc, mdoc }) {
  for (const trust of [{ roots: issuer.roots }, {}]) await verifySdJwtVc(sdJwt.credential, { ...trust, holderKey: sdJwt.holderKey })
  await verifyJwtVc(jwtVc.credential, { didDocument: await (await fetch(`${issuer.url}/.well-known/did.json`)).json() })
  await verifyMdoc(mdoc.credential, { roots: issuer.roots })
}

/** Makes a new key, waits until the running server signs with it, and gives its id. */
async function rotate(issuer) {
  const [, kid] = (await issuer.run('keys', 'rotate', '--after', '0')).match(/^Key (\S+)/)
  await eventually('the new key to sign', async () => kidOf(await issue(issuer)) === kid)
  return kid
}

test('credentials from before and after a rotation verify, and an old list is still signed by the old key', async (t) => {
  const issuer = await (await create(t)).start()
  const before = await issueAll(issuer)
  await rotate(issuer)
  const since = await issueAll(issuer)
  assert.notEqual(kidOf(before.sdJwt), kidOf(since.sdJwt))
  await verifyAll(issuer, before)
  await verifyAll(issuer, since)

  const { keys } = (await (await fetch(`${issuer.url}/.well-known/jwt-vc-issuer`)).json()).jwks
  const jwk = keys.find(({ kid }) => kid === kidOf(before.sdJwt))
  const { payload: { status } } = await verifySdJwtVc(before.sdJwt.credential, { jwk })
  await issuer.change(before.sdJwt.offer, 'revoke')
  await eventually('the revocation', async () => await readStatus(status.status_list, { jwk }) === 1)
})

test('credentials signed in SoftHSM verify', async (t) => {
  assert.ok(SOFTHSM, 'SoftHSM is missing; `make test` installs what the tests need')
  const issuer = await create(t)
  const [pin, tokens] = ['907214', path.join(issuer.dir, 'tokens')]
  fs.mkdirSync(tokens)
  issuer.env.SOFTHSM2_CONF = path.join(issuer.dir, 'softhsm2.conf')
  issuer.configure({
    files: { 'softhsm2.conf': `directories.tokendir = ${tokens}\n` },
    config: { keys: { pkcs11: { module: SOFTHSM, token: 'issuer', pin } } },
  })
  execFileSync('softhsm2-util', ['--init-token', '--free', '--label', 'issuer', '--pin', pin, '--so-pin', `1${pin}`], issuer.spawnOptions)
  await issuer.start()

  const kid = await rotate(issuer)
  assert.match((await issuer.run('keys', 'list')).split('\n').find((line) => line.startsWith(kid)), /pkcs11/)
  const issued = await issueAll(issuer)
  assert.equal(kidOf(issued.sdJwt), kid)
  await verifyAll(issuer, issued)
})
