// Approval, refresh and notification with the @openid4vc client, and events checked by standardwebhooks.
import assert from 'node:assert/strict'
import crypto from 'node:crypto'
import http from 'node:http'
import { text } from 'node:stream/consumers'
import { after, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { Webhook } from 'standardwebhooks'
import { eventually, listen, stop } from './support/common.mjs'
import { Issuer, example, freePort } from './support/issuer.mjs'
import { attachProvider } from './support/provider.mjs'
import { MEMBER } from './support/samples.mjs'
import { verifySdJwtVc } from './support/verify.mjs'
import { receive, refusedWith } from './support/wallet.mjs'

const issuer = await Issuer.create()
const provider = await attachProvider(issuer)
after(() => Promise.all([issuer.close(), provider.close()]))
await issuer.start({
  contracts: { approved: example('membership-card', { approval: true }), renewed: example('employee-badge', { refresh: {} }) },
})
const { roots } = issuer

async function pending(options) {
  const offer = await issuer.offer({ contract: 'approved', claims: MEMBER })
  const { wallet, credentials } = await receive(offer.offer_uri, options)
  assert.deepEqual([credentials, await wallet.collect(), (await issuer.progress(offer)).state], [[], [], 'pending'])
  return { offer, wallet }
}

for (const dpop of [false, true]) {
  test(`a deferred credential is collected after approval, with a refreshed ${dpop ? 'DPoP' : 'bearer'} token`, async () => {
    const { offer, wallet } = await pending({ dpop })
    await issuer.admin('POST', `/v1/offers/${offer.id}/approve`)
    await wallet.refresh()
    const [credential] = await wallet.collect()
    assert.equal((await verifySdJwtVc(credential, { roots, holderKey: wallet.keys[0] })).payload.name, MEMBER.name)
  })
}

test('a denial reaches the waiting wallet', async () => {
  const { offer, wallet } = await pending()
  await issuer.admin('POST', `/v1/offers/${offer.id}/deny`)
  await assert.rejects(wallet.collect(), refusedWith('credential_request_denied'))
})

test('a refresh picks up a changed name, twice over, and is refused for a closed account', async () => {
  const { wallet } = await receive((await issuer.offer({ contract: 'renewed' })).offer_uri, { account: 'bo', dpop: true })
  // The provider replaces its refresh token each time, so the second round shows that we kept the new one.
  for (const name of ['Married', 'Again']) {
    provider.accounts.bo.family_name = name
    const [credential] = await (await wallet.refresh()).request()
    assert.equal((await verifySdJwtVc(credential, { roots, holderKey: wallet.keys[0] })).payload.lastName, name)
  }
  delete provider.accounts.bo
  await assert.rejects(wallet.refresh(), refusedWith('invalid_grant'))
})

test('revoking a credential ends its refresh', async () => {
  const offer = await issuer.offer({ contract: 'renewed' })
  const { wallet } = await receive(offer.offer_uri, { dpop: true })
  await issuer.change(offer, 'revoke')
  await assert.rejects(wallet.refresh(), refusedWith('invalid_grant'))
})

test('a notification shows on the timeline', async () => {
  const offer = await issuer.offer({ contract: 'membership-card', claims: MEMBER })
  const { wallet } = await receive(offer.offer_uri, { dpop: true })
  await wallet.notify('credential_accepted')
  assert.match((await issuer.progress(offer)).events.at(-1).step, /accepted/)
})

test('a receiver that is down, then slow, then up gets every event, signed as Standard Webhooks', async (t) => {
  const [secret, port] = [`whsec_${crypto.randomBytes(24).toString('base64')}`, await freePort()]
  const sender = await Issuer.create()
  t.after(() => sender.close())
  await sender.start({ config: { webhooks: { hr: { url: `http://127.0.0.1:${port}/hooks`, secret } } } })
  const offer = await sender.offer({ contract: 'membership-card', claims: MEMBER })
  const { wallet } = await receive(offer.offer_uri)
  await eventually('a failed delivery', () => sender.log.includes('not delivered'))

  const [arrived, accepted] = [[], []]
  let healthy = false
  const receiver = http.createServer(async (request, response) => {
    const delivery = { body: await text(request), headers: request.headers }
    arrived.push(delivery)
    if (!healthy) return sleep(2000).then(() => response.writeHead(503).end())
    accepted.push(delivery)
    response.writeHead(204).end()
  })
  t.after(() => stop(receiver))
  await listen(receiver, port)
  await wallet.notify('credential_accepted')
  await sender.change(offer, 'suspend')
  await eventually('a slow delivery', () => arrived.length > 0)
  healthy = true
  await sender.change(offer, 'revoke')

  const expected = ['credential.accepted', 'credential.issued', 'credential.revoked', 'credential.suspended', 'offer.retrieved']
  const types = () => [...new Set(accepted.map(({ body }) => JSON.parse(body).type))].sort()
  await eventually('every event', () => types().length >= expected.length)
  assert.deepEqual(types(), expected)
  for (const { body, headers } of arrived) {
    assert.equal(new Webhook(secret).verify(body, headers).data.offer_id, offer.id)
    assert.throws(() => new Webhook(secret).verify(`${body} `, headers), /No matching signature/)
  }
})
