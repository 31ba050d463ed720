// Sphereon's client, which speaks draft 15: one `proof`, not `proofs`.
import assert from 'node:assert/strict'
import { after, test } from 'node:test'
import { OpenID4VCIClientV1_0_15 } from '@sphereon/oid4vci-client'
import { newKey, signJwt } from './support/common.mjs'
import { Issuer } from './support/issuer.mjs'
import { MEMBER } from './support/samples.mjs'
import { verifySdJwtVc } from './support/verify.mjs'

const issuer = await Issuer.create()
after(() => issuer.close())
await issuer.start()

test("Sphereon's client receives an SD-JWT VC, and finds the card where draft 15 has it", async () => {
  const offer = await issuer.offer({ contract: 'membership-card', claims: MEMBER, pin: '480213' })
  const holderKey = newKey()
  const client = await OpenID4VCIClientV1_0_15.fromURI({ uri: offer.offer_uri, retrieveServerMetadata: true })
  assert.equal(client.getCredentialsSupported()['membership-card'].display[0].name, 'Membership card')

  await client.acquireAccessToken({ pin: '480213' })
  const { credentials: [{ credential }] } = await client.acquireCredentials({
    credentialConfigurationId: 'membership-card',
    format: 'dc+sd-jwt',
    alg: 'ES256',
    jwk: holderKey.jwk,
    proofCallbacks: { signCallback: async ({ header, payload }) => signJwt(holderKey.privateKey, header, payload) },
  })
  assert.equal((await verifySdJwtVc(credential, { roots: issuer.roots, holderKey })).payload.name, MEMBER.name)
})
