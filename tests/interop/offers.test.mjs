// Claims from a back end reach the @openid4vc client; @sd-jwt and @owf/token-status-list check the result.
import assert from 'node:assert/strict'
import { after, test } from 'node:test'
import { SDJwtVcInstance } from '@sd-jwt/sd-jwt-vc'
import * as jose from 'jose'
import { selfSigned } from './support/certificates.mjs'
import { eventually, hash, newKey } from './support/common.mjs'
import { Issuer, example } from './support/issuer.mjs'
import { MEMBER } from './support/samples.mjs'
import { issuerKey, readStatus, verifySdJwtVc } from './support/verify.mjs'
import { Wallet, receive, refusedWith } from './support/wallet.mjs'

const nested = example('membership-card', {
  attestations: { idTokenHints: [{ mapping: ['address', 'roles'].map((name) => ({ inputClaim: name, outputClaim: name, disclosure: 'nested' })) }] },
})
const issuer = await Issuer.create()
after(() => issuer.close())
await issuer.start({ contracts: { nested: { ...nested, displays: [] } } })
const { roots } = issuer

const offer = (more) => issuer.offer({ contract: 'membership-card', claims: MEMBER, ...more })

test('a pre-authorized code with a PIN is redeemed once', async () => {
  const made = await offer({ pin: '480213' })
  await assert.rejects(receive(made.offer_uri, { txCode: '000000' }), refusedWith('invalid_grant'))
  const { wallet, credential } = await receive(made.offer_uri, { txCode: '480213' })
  const { payload: { name, memberId, memberSince } } = await verifySdJwtVc(credential, { roots })
  assert.deepEqual([name, memberId, memberSince], Object.values(MEMBER))
  assert.equal((await issuer.progress(made)).state, 'issued')

  const again = { credentialOffer: made.credential_offer, issuerMetadata: wallet.issuerMetadata, txCode: '480213' }
  await assert.rejects(wallet.client.retrievePreAuthorizedCodeAccessTokenFromOffer(again), refusedWith('invalid_grant'))
})

test('signature and key binding hold, by x5c and by the issuer metadata, and for no other key', async () => {
  const { credential, holderKey } = await receive((await offer()).offer_uri)
  for (const trust of [{ roots }, {}]) {
    assert.deepEqual((await verifySdJwtVc(credential, { ...trust, holderKey })).payload.cnf.jwk, holderKey.jwk)
  }
  await assert.rejects(verifySdJwtVc(credential, { roots, holderKey: newKey() }), /Invalid JWT Signature/)
  await assert.rejects(verifySdJwtVc(credential, { jwk: newKey().jwk }), /Invalid JWT Signature/)
  await assert.rejects(verifySdJwtVc(credential, { roots: [selfSigned().certificate] }), /trusted root/)
})

test('a proof by did:jwk binds the credential to that key', async () => {
  const { credential, holderKey } = await receive((await offer()).offer_uri, { binding: 'did:jwk' })
  assert.deepEqual((await verifySdJwtVc(credential, { roots, holderKey })).payload.cnf.jwk, holderKey.jwk)
})

test('a verifier accepts a credential, refuses it while suspended, and for good once revoked', async () => {
  const made = await offer()
  const { credential, holderKey } = await receive(made.offer_uri)
  const verify = () => verifySdJwtVc(credential, { roots, holderKey })
  const { status_list: entry } = (await verify()).payload.status
  for (const [action, status] of [['suspend', 2], ['reinstate', 0], ['revoke', 1]]) {
    await issuer.change(made, action)
    await eventually(`status ${status}`, async () => await readStatus(entry, { roots }) === status)
    await (status === 0 ? verify() : assert.rejects(verify, /Status is not valid/))
  }
})

test('@sd-jwt presents one member of an object and one element of an array', async () => {
  const claims = { address: { street: '1 Example Road', country: 'US' }, roles: ['member', 'treasurer'] }
  const { credential } = await receive((await offer({ contract: 'nested', claims })).offer_uri)
  const whole = (await verifySdJwtVc(credential, { roots })).payload
  assert.deepEqual({ address: whole.address, roles: whole.roles }, claims)

  const shown = await new SDJwtVcInstance({ hasher: hash }).present(credential, { address: { country: true }, roles: { 1: true } })
  const { address, roles } = (await verifySdJwtVc(shown, { roots })).payload
  assert.deepEqual({ address, roles }, { address: { country: 'US' }, roles: ['treasurer'] })
})

test('@sd-jwt loads the type metadata', async () => {
  const { credential } = await receive((await offer()).offer_uri)
  const { mergedTypeMetadata: type } = await new SDJwtVcInstance({ hasher: hash, loadTypeMetadataFormat: true }).getVct(credential)
  assert.deepEqual([type.vct, type.display[0].name], [`${issuer.url}/types/membership-card`, 'Membership card'])
})

test('jose encrypts a request and opens the encrypted response', async () => {
  const { wallet, credential, holderKey } = await receive((await offer()).offer_uri, { encrypted: true })
  const { alg, enc, kid } = wallet.responseHeader
  assert.deepEqual({ alg, enc, kid }, { alg: 'ECDH-ES', enc: 'A128GCM', kid: 'response' })
  assert.equal((await verifySdJwtVc(credential, { roots, holderKey })).payload.name, MEMBER.name)
})

test('jose verifies the signed metadata, which says what the plain one does', async () => {
  const read = (accept) => fetch(`${issuer.url}/.well-known/openid-credential-issuer`, { headers: { accept } })
  const jwt = await (await read('application/jwt')).text()
  const expected = { typ: 'openidvci-issuer-metadata+jwt', subject: issuer.url, requiredClaims: ['iat'] }
  const { payload: { iss, sub, iat, exp, ...metadata } } = await jose.jwtVerify(jwt, await issuerKey(jwt, { roots }), expected)
  assert.deepEqual(metadata, await (await read('application/json')).json())
})

test('the client understands every configuration that we advertise', async () => {
  const { credentialIssuer, knownCredentialConfigurations, originalDraftVersion } = await new Wallet().client.resolveIssuerMetadata(issuer.url)
  assert.equal(originalDraftVersion, 'V1')
  assert.deepEqual(Object.keys(knownCredentialConfigurations), Object.keys(credentialIssuer.credential_configurations_supported))
})
