// Credo as the wallet. It verifies each credential before it returns it.
import assert from 'node:assert/strict'
import { after, test } from 'node:test'
import { PRE_AUTH } from './support/common.mjs'
import { credoAgent, credoKey } from './support/credo-agent.mjs'
import { createBehindGateway } from './support/gateway.mjs'
import { example } from './support/issuer.mjs'
import { WALLET_REDIRECT, attachProvider, signIn } from './support/provider.mjs'
import { DRIVER, MEMBER } from './support/samples.mjs'

const { issuer, gateway } = await createBehindGateway()
const provider = await attachProvider(issuer)
after(() => Promise.all([issuer.close(), gateway.close(), provider.close()]))
const formats = [{ format: 'dc+sd-jwt' }, { format: 'jwt_vc_json' }, { format: 'mso_mdoc', doctype: 'test.example.card.1' }]
await issuer.start({
  contracts: { badge: { ...example('employee-badge'), formats }, card: { ...example('membership-card'), formats }, licence: example('driving-licence') },
})
const agent = await credoAgent()
agent.x509.config.setTrustedCertificates(issuer.roots)
const { holder } = agent.openid4vc

async function authorize(resolvedCredentialOffer, txCode) {
  if (resolvedCredentialOffer.credentialOfferPayload.grants[PRE_AUTH]) return holder.requestToken({ resolvedCredentialOffer, txCode })
  const client = { clientId: 'credo', redirectUri: WALLET_REDIRECT }
  const { authorizationRequestUrl, codeVerifier, dpop } = await holder.resolveOpenId4VciAuthorizationRequest(resolvedCredentialOffer, client)
  const code = (await signIn(authorizationRequestUrl)).searchParams.get('code')
  return holder.requestToken({ resolvedCredentialOffer, ...client, code, codeVerifier, dpop })
}

async function receive(request, binding = 'jwk') {
  const resolvedCredentialOffer = await holder.resolveCredentialOffer((await issuer.offer(request)).offer_uri)
  const { credentials: [{ record }] } = await holder.requestCredentials({
    resolvedCredentialOffer,
    ...await authorize(resolvedCredentialOffer, request.pin),
    async credentialBindingResolver() {
      const key = await credoKey(agent)
      if (binding === 'jwk') return { method: 'jwk', keys: [key] }
      const { didState: { didDocument } } = await agent.dids.create({ method: binding, options: { keyId: key.keyId } })
      return { method: 'did', didUrls: [didDocument.verificationMethod[0].id] }
    },
  })
  return record.firstCredential
}

const claimsOf = {
  'dc+sd-jwt': (credential) => credential.prettyClaims,
  jwt_vc_json: (credential) => credential.credentialSubject.claims,
  mso_mdoc: (credential) => credential.issuerSignedNamespaces['test.example.card.1'],
}

for (const [format, claims] of Object.entries(claimsOf)) {
  const binding = format === 'jwt_vc_json' ? 'key' : 'jwk'

  test(`Credo receives ${format} for a back end's claims and a PIN`, async () => {
    assert.equal(claims(await receive({ contract: 'card', format, claims: MEMBER, pin: '480213' }, binding)).memberId, MEMBER.member_id)
  })

  test(`Credo receives ${format} after a sign-in`, async () => {
    assert.equal(claims(await receive({ contract: 'badge', format }, binding)).email, 'ada@example.test')
  })
}

test('Credo receives the example driving licence', async () => {
  const { docType, issuerSignedNamespaces } = await receive({ contract: 'licence', claims: DRIVER })
  assert.deepEqual([docType, issuerSignedNamespaces['org.iso.18013.5.1'].document_number], ['org.iso.18013.5.1.mDL', DRIVER.document_number])
})
