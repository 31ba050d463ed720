// The @openid4vc client meets a contract that demands PAR, DPoP and attestations.
import assert from 'node:assert/strict'
import { after, test } from 'node:test'
import { certifiedSigner } from './support/certificates.mjs'
import { Issuer, example } from './support/issuer.mjs'
import { attachProvider } from './support/provider.mjs'
import { verifySdJwtVc } from './support/verify.mjs'
import { receive, refusedWith } from './support/wallet.mjs'

const maker = certifiedSigner('Wallet maker')
const issuer = await Issuer.create()
const provider = await attachProvider(issuer)
after(() => Promise.all([issuer.close(), provider.close()]))
await issuer.start({
  files: { 'maker.pem': maker.root },
  config: { wallets: { attestation_roots: ['maker.pem'], key_attestation_roots: ['maker.pem'] } },
  contracts: {
    high: example('employee-badge', { assurance: 'high' }),
    hardware: example('employee-badge', { assurance: 'high', keyAttestation: { keyStorage: ['iso_18045_high'] } }),
  },
})

const attempt = async (contract, options) => receive((await issuer.offer({ contract })).offer_uri, { dpop: true, maker, ...options })

/** Verifies each member of a batch with its own key, whatever order they came in. */
async function verifyBatch({ wallet, credentials }) {
  const unused = new Map(wallet.keys.map((key) => [key.jwk.x, key]))
  const payloads = []
  for (const credential of credentials) {
    const { x } = (await verifySdJwtVc(credential, { roots: issuer.roots })).payload.cnf.jwk
    assert.ok(unused.has(x), 'a credential is bound to a key that is not ours, or was used twice')
    payloads.push((await verifySdJwtVc(credential, { roots: issuer.roots, holderKey: unused.get(x) })).payload)
    unused.delete(x)
  }
  assert.equal(unused.size, 0)
  return payloads
}

test('PAR, DPoP and a wallet attestation give a batch of 10 that share no salt or index', async () => {
  const received = await attempt('high', { batch: 10 })
  assert.ok(received.wallet.authorizationUrl.searchParams.has('request_uri'))
  assert.equal(received.wallet.token.token_type, 'DPoP')
  const payloads = await verifyBatch(received)
  assert.equal(new Set(payloads.map(({ status }) => JSON.stringify(status))).size, 10)
  const disclosures = received.credentials.flatMap((credential) => credential.split('~').slice(1, -1))
  assert.equal(new Set(disclosures).size, 40)
})

test('a wallet with no attestation, or that of an unknown maker, is refused', async () => {
  await assert.rejects(attempt('high', { maker: undefined }), refusedWith('invalid_client'))
  await assert.rejects(attempt('high', { maker: certifiedSigner('Wallet maker') }), refusedWith('invalid_client'))
})

test('a wallet without DPoP is refused', () => assert.rejects(attempt('high', { dpop: false }), /DPoP/))

test('a key attestation gives a credential for each attested key, if its level is high enough', async () => {
  const received = await attempt('hardware', { batch: 3, attested: { keyStorage: ['iso_18045_high'] } })
  assert.equal((await verifyBatch(received)).length, 3)
  await assert.rejects(attempt('hardware', { attested: { keyStorage: ['iso_18045_basic'] } }), refusedWith('invalid_proof'))
})
