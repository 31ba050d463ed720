// A wallet on the @openid4vc client.
import crypto from 'node:crypto'
import { Oauth2Client, clientAuthenticationAnonymous, clientAuthenticationClientAttestationJwt, clientAuthenticationNone } from '@openid4vc/oauth2'
import { Openid4vciClient, Openid4vciWalletProvider, setGlobalConfig } from '@openid4vc/openid4vci'
import * as jose from 'jose'
import { PRE_AUTH, encodeJson, hash, newKey, signJwt } from './common.mjs'
import { WALLET_REDIRECT, signIn } from './provider.mjs'

setGlobalConfig({ allowInsecureUrls: true })

const CLIENT_ID = 'wallet'
const inAnHour = () => new Date(Date.now() + 3600e3)

export class Wallet {
  /** The holder keys of the last request, in its order. */
  keys = []
  #keyOf = new Map()
  #maker

  /** `maker` (from certifiedSigner) attests this wallet, and its keys on request. */
  constructor({ dpop = false, maker } = {}) {
    this.#maker = maker
    this.dpop = dpop ? { signer: this.#newSigner('jwk').signer } : undefined
    this.callbacks = {
      hash,
      generateRandom: (length) => crypto.randomBytes(length),
      clientAuthentication: (request) => this.authenticate(request),
      signJwt: (signer, { header, payload }) => {
        const key = signer.method === 'x5c' ? maker : this.#keyOf.get(signer.didUrl ?? signer.publicJwk.x)
        return { jwt: signJwt(key.privateKey, header, payload), signerJwk: key.jwk }
      },
    }
    this.client = new Openid4vciClient({ callbacks: this.callbacks })
    this.oauth = new Oauth2Client({ callbacks: this.callbacks })
  }

  /** Gets a token for an offer, by whichever grant it has. Takes `txCode`, `par`, `redirectUri`, and `browse` in place of `signIn` or what that takes. */
  async authorize(offerUri, options = {}) {
    const credentialOffer = await this.client.resolveCredentialOffer(offerUri)
    await this.#meet(credentialOffer.credential_issuer, credentialOffer.credential_configuration_ids[0])
    if (!credentialOffer.grants[PRE_AUTH]) return this.#signIn({ issuer_state: credentialOffer.grants.authorization_code.issuer_state }, options)
    if (!this.#maker) this.authenticate = clientAuthenticationAnonymous()
    const { issuerMetadata, dpop } = this
    return this.#keep(await this.client.retrievePreAuthorizedCodeAccessTokenFromOffer({ credentialOffer, issuerMetadata, txCode: options.txCode, dpop }))
  }

  /** Gets a token with no offer, asking by scope or, with `details`, by authorization_details. */
  async authorizeUnprompted(issuerUrl, configurationId, options = {}) {
    await this.#meet(issuerUrl, configurationId)
    const details = [{ type: 'openid_credential', credential_configuration_id: configurationId }]
    return this.#signIn(options.details ? { authorization_details: details, scope: undefined } : {}, options)
  }

  async refresh() {
    const { server: authorizationServerMetadata, dpop } = this
    return this.#keep(await this.oauth.retrieveRefreshTokenAccessToken({ authorizationServerMetadata, refreshToken: this.token.refresh_token, dpop }))
  }

  /** `binding` is 'jwk' or 'did:jwk'. `attested` holds the levels for a key attestation. Gives the credentials. */
  async request({ batch = 1, binding = 'jwk', attested, encrypted = false } = {}) {
    const { issuerMetadata, configurationId: credentialConfigurationId, clientId } = this
    const { c_nonce: nonce } = await this.client.requestNonce({ issuerMetadata })
    const holders = Array.from({ length: batch }, () => this.#newSigner(binding))
    this.keys = holders.map(({ key }) => key)
    const keyAttestationJwt = attested && await this.#attester().createKeyAttestationJwt({
      ...attested, signer: this.#makerSigner(), attestedKeys: this.keys.map(({ jwk }) => jwk), nonce, use: 'proof_type.jwt', expiresAt: inAnHour(),
    })
    const jwt = await Promise.all((attested ? holders.slice(0, 1) : holders).map(async ({ signer }) =>
      (await this.client.createCredentialRequestJwtProof({ issuerMetadata, credentialConfigurationId, signer, nonce, clientId, keyAttestationJwt })).jwt))
    const credentialResponseEncryption = encrypted ? await this.#encryptWithJose() : undefined
    const reply = await this.client.retrieveCredentials({ ...this.#session(), credentialConfigurationId, proofs: { jwt }, credentialResponseEncryption })
    return this.#credentials(reply.credentialResponse)
  }

  /** Asks after a deferred issuance. Gives no credentials while it is pending. */
  async collect() {
    const reply = await this.client.retrieveDeferredCredentials({ ...this.#session(), transactionId: this.response.transaction_id })
    return this.#credentials(reply.deferredCredentialResponse)
  }

  notify(event) {
    return this.client.sendNotification({ ...this.#session(), notification: { notificationId: this.response.notification_id, event } })
  }

  async #meet(issuerUrl, configurationId) {
    this.configurationId = configurationId
    this.issuerMetadata = await this.client.resolveIssuerMetadata(issuerUrl)
    this.server = this.issuerMetadata.authorizationServers[0]
    this.authenticate = clientAuthenticationNone({ clientId: CLIENT_ID })
    if (!this.#maker) return
    const clientAttestationJwt = await this.#attester().createWalletAttestationJwt({
      signer: this.#makerSigner(), issuer: 'https://wallet-maker.example', clientId: CLIENT_ID, expiresAt: inAnHour(),
      confirmation: { jwk: this.#newSigner('jwk').key.jwk },
    })
    this.authenticate = clientAuthenticationClientAttestationJwt({ clientAttestationJwt, callbacks: this.callbacks })
  }

  /** The client uses PAR wherever it is advertised, so `par: false` hides the endpoint from it. */
  async #signIn(parameters, { par = true, redirectUri = WALLET_REDIRECT, browse = signIn, ...browser }) {
    this.clientId = CLIENT_ID
    const { credentialIssuer } = this.issuerMetadata
    const { scope, ...additionalRequestPayload } = { scope: credentialIssuer.credential_configurations_supported[this.configurationId].scope, ...parameters }
    const authorizationServerMetadata = par ? this.server : { ...this.server, pushed_authorization_request_endpoint: undefined }
    const common = { authorizationServerMetadata, redirectUri, resource: credentialIssuer.credential_issuer }
    const start = await this.oauth.createAuthorizationRequestUrl({ ...common, clientId: CLIENT_ID, scope, additionalRequestPayload, dpop: this.dpop })
    this.authorizationUrl = new URL(start.authorizationRequestUrl)
    const url = String(await browse(this.authorizationUrl, browser))
    const response = this.client.parseAndVerifyAuthorizationResponseRedirectUrl({ url, authorizationServerMetadata })
    if (!response.code) throw Object.assign(new Error(`authorization failed: ${JSON.stringify(response)}`), { errorResponse: response })
    return this.#keep(await this.oauth.retrieveAuthorizationCodeAccessToken({
      ...common, authorizationCode: response.code, pkceCodeVerifier: start.pkce.codeVerifier, dpop: start.dpop ?? this.dpop,
    }))
  }

  #keep({ accessTokenResponse, dpop }) {
    this.token = accessTokenResponse
    this.dpop &&= { ...this.dpop, nonce: dpop?.nonce }
    return this
  }

  #credentials(response) {
    this.response = response
    return (response.credentials ?? []).map(({ credential }) => credential)
  }

  /** The client can ask for an encrypted response but cannot encrypt its request, which must go with that. */
  async #encryptWithJose() {
    const { credential_endpoint: endpoint, credential_request_encryption: { jwks: { keys: [theirs] } } } = this.issuerMetadata.credentialIssuer
    this.callbacks.fetch = async (url, request) => {
      if (url !== endpoint) return fetch(url, request)
      const body = await new jose.CompactEncrypt(Buffer.from(request.body))
        .setProtectedHeader({ alg: theirs.alg, enc: 'A256GCM', kid: theirs.kid }).encrypt(await jose.importJWK(theirs))
      const headers = new Headers(request.headers)
      headers.set('content-type', 'application/jwt')
      return fetch(url, { ...request, headers, body })
    }
    const { privateKey, publicKey } = await jose.generateKeyPair('ECDH-ES')
    const jwk = { ...await jose.exportJWK(publicKey), alg: 'ECDH-ES', kid: 'response' }
    this.callbacks.decryptJwe = async (jwe) => {
      const { plaintext, protectedHeader } = await jose.compactDecrypt(jwe, privateKey)
      this.responseHeader = protectedHeader
      return { decrypted: true, decryptionJwk: jwk, payload: new TextDecoder().decode(plaintext) }
    }
    return { jwk, enc: 'A128GCM' }
  }

  #session() {
    return { issuerMetadata: this.issuerMetadata, accessToken: this.token.access_token, dpop: this.dpop }
  }

  #attester() {
    return new Openid4vciWalletProvider({ callbacks: this.callbacks })
  }

  #makerSigner() {
    return { method: 'x5c', alg: 'ES256', x5c: this.#maker.x5c }
  }

  #newSigner(binding) {
    const key = newKey()
    const signer = binding === 'jwk'
      ? { method: 'jwk', alg: 'ES256', publicJwk: key.jwk }
      : { method: 'did', alg: 'ES256', didUrl: `did:jwk:${encodeJson(key.jwk)}#0` }
    this.#keyOf.set(signer.didUrl ?? key.jwk.x, key)
    return { signer, key }
  }
}

/** Takes an offer all the way with a new wallet. `options` are those of the constructor, `authorize` and `request`. */
export async function receive(offerUri, options = {}) {
  const wallet = await new Wallet(options).authorize(offerUri, options)
  const credentials = await wallet.request(options)
  return { wallet, credentials, credential: credentials[0], holderKey: wallet.keys[0] }
}

/** For `assert.rejects`: the client was answered with this OAuth error. */
export const refusedWith = (code) => (error) => {
  const answered = error.errorResponse?.error ?? error.message.match(/error\\?": ?\\?"(\w+)/)?.[1]
  if (answered !== code) throw error
  return true
}
