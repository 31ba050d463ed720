// The cheapest issuer a Node user could assemble: node:http, @openid4vc for protocol checks,
// @sd-jwt for the credential. Opaque single-use codes, tokens and nonces in memory; no DPoP, no status list.
// Usage: node lean.mjs [port]     POST /offers {claims, txCode?} -> {offer, preAuthorizedCode}
import crypto from 'node:crypto'
import http from 'node:http'
import { Oauth2AuthorizationServer, Oauth2ServerErrorResponseError } from '@openid4vc/oauth2'
import { Openid4vciIssuer, Openid4vciVersion, setGlobalConfig } from '@openid4vc/openid4vci'
import { SDJwtVcInstance } from '@sd-jwt/sd-jwt-vc'
import { PRE_AUTH, decodeJson, hash, listen, newKey, now, randomId, signEs256 } from '../support/common.mjs'
import { SD_JWT_CONFIG, VCT } from './metadata.mjs'

setGlobalConfig({ allowInsecureUrls: true })

const callbacks = {
  hash,
  generateRandom: (length) => crypto.randomBytes(length),
  verifyJwt({ publicJwk, alg }, { compact }) {
    const dot = compact.lastIndexOf('.')
    const key = { key: publicJwk, format: 'jwk', dsaEncoding: 'ieee-p1363' }
    const signature = Buffer.from(compact.slice(dot + 1), 'base64url')
    return { verified: alg === 'ES256' && crypto.verify('sha256', Buffer.from(compact.slice(0, dot)), key, signature), signerJwk: publicJwk }
  },
}

/** Removes and returns a live entry, or answers with the given OAuth error. */
function take(map, key, error, status = 400) {
  const entry = map.get(key)
  map.delete(key)
  if (!entry || entry.expires < now()) throw new Oauth2ServerErrorResponseError({ error }, { status })
  return entry
}

async function start(port) {
  const server = http.createServer()
  const url = await listen(server, port)
  const key = newKey()
  const issuer = new Openid4vciIssuer({ callbacks })
  const oauth = new Oauth2AuthorizationServer({ callbacks })
  const sdJwt = new SDJwtVcInstance({
    hasher: hash, hashAlg: 'sha-256', saltGenerator: randomId, signAlg: 'ES256', signer: (data) => signEs256(key.privateKey, data),
  })
  const authorizationServerMetadata = {
    issuer: url, token_endpoint: `${url}/token`, grant_types_supported: [PRE_AUTH], 'pre-authorized_grant_anonymous_access_supported': true,
  }
  const credentialIssuer = issuer.createCredentialIssuerMetadata({
    credential_issuer: url, credential_endpoint: `${url}/credential`, nonce_endpoint: `${url}/nonce`,
    credential_configurations_supported: { employee: SD_JWT_CONFIG },
  })
  const issuerMetadata = {
    originalDraftVersion: Openid4vciVersion.V1, credentialIssuer, authorizationServers: [authorizationServerMetadata],
    knownCredentialConfigurations: issuer.getKnownCredentialConfigurationsSupported(credentialIssuer),
  }
  const [codes, tokens, nonces] = [new Map(), new Map(), new Map()]
  const put = (map, entry) => {
    const id = randomId()
    map.set(id, { ...entry, expires: now() + 300 })
    return id
  }

  const routes = {
    'GET /.well-known/openid-credential-issuer': () => credentialIssuer,
    'GET /.well-known/oauth-authorization-server': () => authorizationServerMetadata,
    'GET /.well-known/jwt-vc-issuer': () => ({ issuer: url, jwks: { keys: [{ ...key.jwk, kid: 'k1' }] } }),
    async 'POST /offers'(body) {
      const { claims, txCode } = JSON.parse(body)
      const preAuthorizedCode = put(codes, { claims, txCode })
      const grants = { [PRE_AUTH]: { 'pre-authorized_code': preAuthorizedCode, tx_code: txCode && { length: txCode.length } } }
      const { credentialOffer } = await issuer.createCredentialOffer({ issuerMetadata, credentialConfigurationIds: ['employee'], grants })
      return { offer: credentialOffer, preAuthorizedCode }
    },
    async 'POST /token'(body, req) {
      const request = { method: 'POST', url: `${url}/token`, headers: new Headers(req.headers) }
      const parsed = oauth.parseAccessTokenRequest({ request, accessTokenRequest: Object.fromEntries(new URLSearchParams(body)) })
      const expectedPreAuthorizedCode = parsed.grant.preAuthorizedCode
      const { claims, txCode } = take(codes, expectedPreAuthorizedCode, 'invalid_grant')
      await oauth.verifyPreAuthorizedCodeAccessTokenRequest({
        ...parsed, request, authorizationServerMetadata, expectedPreAuthorizedCode, expectedTxCode: txCode,
      })
      return { access_token: put(tokens, { claims }), token_type: 'Bearer', expires_in: 300 }
    },
    'POST /nonce': () => issuer.createNonceResponse({ cNonce: put(nonces, {}) }),
    async 'POST /credential'(body, req) {
      const { claims } = take(tokens, req.headers.authorization?.replace(/^Bearer /i, ''), 'invalid_token', 401)
      const credentialRequest = issuer.parseCredentialRequest({ issuerMetadata, credentialRequest: JSON.parse(body) })
      const [jwt] = credentialRequest.proofs.jwt
      const expectedNonce = decodeJson(jwt.split('.')[1]).nonce
      take(nonces, expectedNonce, 'invalid_nonce')
      const { signer } = await issuer.verifyCredentialRequestJwtProof({ issuerMetadata, jwt, expectedNonce })
      const payload = { ...claims, iss: url, vct: VCT, iat: now(), exp: now() + 86400, cnf: { jwk: signer.publicJwk } }
      const credential = await sdJwt.issue(payload, { _sd: Object.keys(claims) }, { header: { kid: 'k1' } })
      return (await issuer.createCredentialResponse({ credentialRequest, credentials: [{ credential }] })).credentialResponse
    },
  }

  server.on('request', (req, res) => {
    let body = ''
    const send = (status, json) => {
      const text = JSON.stringify(json)
      res.writeHead(status, { 'content-type': 'application/json', 'cache-control': 'no-store', 'content-length': Buffer.byteLength(text) }).end(text)
    }
    req.setEncoding('utf8').on('data', (chunk) => { body += chunk }).on('end', async () => {
      const route = routes[`${req.method} ${req.url}`]
      try {
        if (route) send(200, await route(body, req))
        else send(404, { error: 'not_found' })
      } catch (error) {
        send(error.status ?? 400, error.errorResponse ?? { error: 'invalid_request', error_description: error.message })
      }
    })
  })
  return { url, issuer: url }
}

console.log(JSON.stringify({ ...await start(Number(process.argv[2] ?? 0)), pid: process.pid }))
