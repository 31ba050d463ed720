// Entra's wallet protocol: the reference wallet signs in at oidc-provider, and did-jwt-vc checks what it gets.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import readline from 'node:readline'
import { text } from 'node:stream/consumers'
import { after, test } from 'node:test'
import { gunzipSync } from 'node:zlib'
import { eventually } from './support/common.mjs'
import { BINARY, Issuer } from './support/issuer.mjs'
import { NATIVE_REDIRECT, signIn, startProvider } from './support/provider.mjs'
import { verifyJwtVc } from './support/verify.mjs'

const API = '/v1.0/verifiableCredentials'

const issuer = await Issuer.create({ host: 'localhost' })
const provider = await startProvider({ redirectUris: [`${issuer.url}/callback/unused`] })
after(() => Promise.all([issuer.close(), provider.close()]))

const contract = (type, attestations) => ({ name: type, rules: { attestations, validityInterval: 86_400, vc: { type: [type] } } })
await issuer.start({
  contracts: {
    staff: contract('Staff', {
      idTokens: [{
        configuration: provider.discoveryUrl,
        clientId: provider.clients.native.clientId,
        redirectUri: NATIVE_REDIRECT,
        scope: 'openid profile',
        mapping: [{ inputClaim: '$.family_name', outputClaim: 'lastName', required: true }],
      }],
      selfIssued: { mapping: [{ inputClaim: 'desk', outputClaim: 'desk' }] },
    }),
    visitor: contract('Visitor', { idTokenHints: [{ mapping: [{ inputClaim: 'name', outputClaim: 'name' }] }] }),
  },
})
const didDocument = await (await fetch(`${issuer.url}/.well-known/did.json`)).json()

/** Runs the reference wallet, and plays its browser if it asks for a sign-in. */
async function receive(link, ...options) {
  const wallet = spawn(BINARY, ['wallet', 'receive', link, ...options], issuer.spawnOptions)
  const [output, closed, said] = [text(wallet.stdout), once(wallet, 'close'), []]
  try {
    for await (const line of readline.createInterface({ input: wallet.stderr })) {
      said.push(line)
      if (!line.startsWith(provider.issuer)) continue
      const redirect = await signIn(line, { account: 'bo' })
      assert(redirect.href.startsWith(`${NATIVE_REDIRECT}?`))
      wallet.stdin.write(`${redirect}\n`)
    }
  } finally {
    wallet.stdin.destroy()
  }
  assert.deepEqual(await closed, [0, null], said.join('\n'))
  return JSON.parse(await output).credential
}

test('the wallet signs in at oidc-provider as a public client, and did-jwt-vc verifies the credential', async () => {
  const { url } = await issuer.admin('POST', `${API}/createIssuanceRequest`, { type: 'Staff' })

  const jwt = await receive(url, '--field', 'desk=4B')

  const credential = await verifyJwtVc(jwt, { didDocument })
  const { id: holder, ...claims } = credential.credentialSubject
  assert.deepEqual(claims, { lastName: 'Müller-Ñandú', desk: '4B' })
  assert.match(holder, /^did:ion:/)
  assert.equal(credential.issuer.id, didDocument.id)
  const [header, , signature] = jwt.split('.')
  const altered = Buffer.from(Buffer.from(jwt.split('.')[1], 'base64url').toString().replace('4B', '5C')).toString('base64url')
  await assert.rejects(verifyJwtVc([header, altered, signature].join('.'), { didDocument }), /signature/)
})

test('a revocation reads the same in both bit orders, on a list that did-jwt-vc verifies', async () => {
  const request = { type: 'Visitor', claims: { name: 'Ada Example' }, pin: { value: '4821', length: 4 } }
  const { url } = await issuer.admin('POST', `${API}/createIssuanceRequest`, request)
  const { id, credentialStatus } = await verifyJwtVc(await receive(url, '--pin', '4821'), { didDocument })
  const index = Number(credentialStatus.statusListIndex)
  const bits = async () => {
    const list = await verifyJwtVc(await (await fetch(credentialStatus.statusListCredential)).text(), { didDocument })
    const byte = gunzipSync(Buffer.from(list.credentialSubject.encodedList, 'base64url'))[index >> 3]
    return [(byte >> (7 - index % 8)) & 1, (byte >> (index % 8)) & 1]
  }
  assert.deepEqual(await bits(), [0, 0])

  await issuer.admin('POST', `${API}/authorities/any/contracts/visitor/credentials/${id}/revoke`)

  await eventually('both bits to be set', async () => (await bits()).every(Boolean))
})

test('did-jwt-vc verifies the domain linkage', async () => {
  const { linked_dids: [jwt] } = await (await fetch(`${issuer.url}/.well-known/did-configuration.json`)).json()
  const { credentialSubject } = await verifyJwtVc(jwt, { didDocument })
  assert.deepEqual(credentialSubject, { id: didDocument.id, origin: `${issuer.url}/` })
})
