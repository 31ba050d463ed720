// Credo's issuer on Express, with ES256 throughout and its records in memory.
// Usage: node credo.mjs [port]     POST /offers {claims} -> {offer, preAuthorizedCode}
import http from 'node:http'
import express from 'express'
import { listen, now } from '../support/common.mjs'
import { P256, credoAgent, credoKey } from '../support/credo-agent.mjs'
import { SD_JWT_CONFIG, VCT } from './metadata.mjs'

const app = express()
const url = await listen(http.createServer(app), Number(process.argv[2] ?? 0))
const agent = await credoAgent({
  app,
  issuer: {
    baseUrl: `${url}/oid4vci`,
    credentialRequestToCredentialMapper: ({ holderBinding, issuanceSession: { issuanceMetadata: claims } }) => ({
      type: 'credentials',
      format: SD_JWT_CONFIG.format,
      credentials: holderBinding.keys.map(({ jwk }) => ({
        issuer: { method: 'did', didUrl: `${did}#0` }, holder: { method: 'jwk', jwk },
        payload: { ...claims, vct: VCT, exp: now() + 86400 }, disclosureFrame: { _sd: Object.keys(claims) },
      })),
    }),
  },
})
const { didState: { did } } = await agent.dids.create({ method: 'jwk', options: { keyId: (await credoKey(agent)).keyId } })
const { issuerId } = await agent.openid4vc.issuer.createIssuer({
  issuerId: 'peer', credentialConfigurationsSupported: { employee: SD_JWT_CONFIG }, accessTokenSignerKeyType: P256,
  dpopSigningAlgValuesSupported: ['ES256'], batchCredentialIssuance: { batchSize: 10 },
})

app.post('/offers', express.json(), async ({ body }, res) => {
  const { credentialOffer, issuanceSession } = await agent.openid4vc.issuer.createCredentialOffer({
    issuerId, credentialConfigurationIds: ['employee'], issuanceMetadata: body.claims, preAuthorizedCodeFlowConfig: {},
  })
  res.json({ offer: credentialOffer, preAuthorizedCode: issuanceSession.preAuthorizedCode })
})

console.log(JSON.stringify({ url, issuer: `${url}/oid4vci/${issuerId}`, pid: process.pid }))
