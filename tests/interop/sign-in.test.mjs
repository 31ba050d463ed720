// A sign-in at oidc-provider becomes a credential in the @openid4vc client, and @sd-jwt verifies it.
import assert from 'node:assert/strict'
import { after, test } from 'node:test'
import { Issuer, example } from './support/issuer.mjs'
import { attachProvider } from './support/provider.mjs'
import { verifySdJwtVc } from './support/verify.mjs'
import { Wallet, receive, refusedWith } from './support/wallet.mjs'

const issuer = await Issuer.create()
const provider = await attachProvider(issuer)
after(() => Promise.all([issuer.close(), provider.close()]))
await issuer.start({ contracts: { badge: example('employee-badge'), course: example('course-certificate') } })
const { roots } = issuer

const badge = async (options) => receive((await issuer.offer({ contract: 'badge' })).offer_uri, options)

for (const par of [true, false]) {
  test(`an offer and a sign-in, ${par ? 'with' : 'without'} PAR, give the mapped claims`, async () => {
    const { wallet, credential, holderKey } = await badge({ account: 'bo', par })
    assert.equal(wallet.authorizationUrl.searchParams.has('request_uri'), par)
    const { payload: { firstName, lastName, email, isAdmin, employer, iss, vct } } = await verifySdJwtVc(credential, { roots, holderKey })
    assert.deepEqual({ firstName, lastName, email, isAdmin, employer, iss, vct }, {
      firstName: 'Bo', lastName: 'Müller-Ñandú', email: 'bo@example.test', isAdmin: true, employer: 'Example Corp',
      iss: issuer.url, vct: `${issuer.url}/types/badge`,
    })
  })
}

for (const details of [false, true]) {
  test(`a wallet starts by itself, asking by ${details ? 'authorization_details' : 'scope'}`, async () => {
    const wallet = await new Wallet().authorizeUnprompted(issuer.url, 'badge', { details })
    const [credential] = await wallet.request()
    const { payload } = await verifySdJwtVc(credential, { roots, holderKey: wallet.keys[0] })
    assert.deepEqual([payload.email, payload.isAdmin], ['ada@example.test', false])
  })
}

test('oidc-provider accepts our client assertion: RS256 with an unpadded x5t', async () => {
  provider.assertions.length = 0
  await badge()
  const [{ header, claims }] = provider.assertions
  assert.deepEqual([header.alg, header.x5t], ['RS256', provider.clients.jwt.x5t])
  assert.deepEqual([claims.iss, claims.sub], ['jwt-client', 'jwt-client'])
  assert.ok(claims.exp - claims.iat <= 600)
})

for (const [refusal, browser] of Object.entries({
  'at the provider': { cancel: true },
  'on the consent page': { decision: 'deny' },
})) {
  test(`a refusal ${refusal} reaches the wallet as access_denied`, () => assert.rejects(badge(browser), refusedWith('access_denied')))
}

test('a failed condition gives no credential, and its message is on the timeline', async () => {
  const offer = await issuer.offer({ contract: 'badge' })
  await assert.rejects(receive(offer.offer_uri, { account: 'cy' }), /Verify your email address first/)
  const { credential_ids: ids, events } = await issuer.progress(offer)
  assert.deepEqual(ids, [])
  assert.match(JSON.stringify(events), /Verify your email address first/)
})

test('claims from a back end, a sign-in and a typed field meet in one credential', async () => {
  const claims = { email: 'Ada@example.test', course: 'Rust', completed: '2030-01-02', score: 93, modules: [{ name: 'Traits' }] }
  const offer = async () => (await issuer.offer({ contract: 'course', claims })).offer_uri
  const { credential, holderKey } = await receive(await offer(), { fields: { preferredName: 'Addie' } })
  const { payload: { name, grade, modules, preferredName } } = await verifySdJwtVc(credential, { roots, holderKey })
  assert.deepEqual({ name, grade, modules, preferredName }, { name: 'Ada Example', grade: 'distinction', modules: claims.modules, preferredName: 'Addie' })
  await assert.rejects(receive(await offer(), { account: 'bo' }), /for somebody else/)
})
