// Our JWT VC in did-jwt-vc, and our mdoc in @owf/mdoc and @auth0/mdl.
import assert from 'node:assert/strict'
import { after, test } from 'node:test'
import * as jose from 'jose'
import { selfSigned } from './support/certificates.mjs'
import { encodeJson, eventually } from './support/common.mjs'
import { createBehindGateway } from './support/gateway.mjs'
import { example } from './support/issuer.mjs'
import { DRIVER, MEMBER, PORTRAIT } from './support/samples.mjs'
import { verifyJwtVc, verifyMdoc } from './support/verify.mjs'
import { receive } from './support/wallet.mjs'

const { issuer, gateway } = await createBehindGateway()
after(() => Promise.all([issuer.close(), gateway.close()]))
await issuer.start({ contracts: { licence: example('driving-licence') } })
const { roots } = issuer
const did = `did:web:${encodeURIComponent(new URL(issuer.url).host)}`

for (const binding of ['did:jwk', 'jwk']) {
  test(`did-jwt-vc verifies a JWT VC through our did:web document (proof by ${binding})`, async () => {
    const offer = await issuer.offer({ contract: 'membership-card', format: 'jwt_vc_json', claims: MEMBER })
    const { credential, holderKey } = await receive(offer.offer_uri, { binding })
    const { issuer: signer, type, credentialSubject: { id, name } } = await verifyJwtVc(credential)
    assert.deepEqual([signer.id, type, name], [did, ['VerifiableCredential', 'MembershipCard'], MEMBER.name])
    assert.equal(JSON.parse(Buffer.from(id.replace('did:jwk:', ''), 'base64url')).x, holderKey.jwk.x)

    const altered = credential.replace(/\.[^.]+\./, `.${encodeJson({ ...jose.decodeJwt(credential), sub: 'did:example:other' })}.`)
    await assert.rejects(verifyJwtVc(altered), /invalid_signature/)
  })
}

test('did-jwt-vc verifies the credential that links our DID to our domain', async () => {
  const { linked_dids: [jwt] } = await (await fetch(`${issuer.url}/.well-known/did-configuration.json`)).json()
  const { id, origin } = (await verifyJwtVc(jwt)).credentialSubject
  assert.deepEqual([id, new URL(origin).origin], [did, issuer.url])
})

async function licence() {
  const offer = await issuer.offer({ contract: 'licence', claims: DRIVER })
  return { offer, ...await receive(offer.offer_uri) }
}

test('both mdoc verifiers accept a driving licence with dates, a portrait and two namespaces', async () => {
  const { credential, holderKey } = await licence()
  const { docType, deviceKey, claims } = await verifyMdoc(credential, { roots })
  const iso = claims['org.iso.18013.5.1']
  assert.deepEqual([docType, deviceKey.x, iso.family_name, iso.age_over_18], ['org.iso.18013.5.1.mDL', holderKey.jwk.x, DRIVER.family_name, true])
  assert.deepEqual(Buffer.from(iso.portrait), PORTRAIT)
  assert.deepEqual(claims['org.iso.18013.5.1.aamva'], { organ_donor: 1 })
  // The library makes a DateOnly of tag 1004 alone; plain text would stay a string.
  const dates = [iso.birth_date, iso.driving_privileges[0].get('issue_date')]
  assert.deepEqual(dates.map((date) => date.toISOString()), [DRIVER.birth_date, DRIVER.driving_privileges[0].issue_date])
})

test('an altered mdoc, or one under another root, is refused', async () => {
  const { credential } = await licence()
  const altered = Buffer.from(credential, 'base64url')
  altered.write('X', altered.indexOf(DRIVER.document_number))
  await assert.rejects(verifyMdoc(altered.toString('base64url'), { roots }), /digest/)
  await assert.rejects(verifyMdoc(credential, { roots: [selfSigned().certificate] }), /trusted/)
})

test('@owf/mdoc refuses a revoked mdoc', async () => {
  const { offer, credential } = await licence()
  await verifyMdoc(credential, { roots })
  await issuer.change(offer, 'revoke')
  const refusal = await eventually('a refusal', () => verifyMdoc(credential, { roots }).then(() => false, (error) => error))
  assert.match(refusal.message, /status.*(invalid|not valid|revoked)/i)
  await verifyMdoc(credential, { roots, status: false })
})
