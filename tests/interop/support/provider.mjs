// A real OpenID provider (oidc-provider) on loopback, with fictional accounts and a headless sign-in.
import crypto from 'node:crypto'
import http from 'node:http'
import Provider, { errors } from 'oidc-provider'
import { selfSigned } from './certificates.mjs'
import { hash, listen, randomId, stop } from './common.mjs'

export const NATIVE_REDIRECT = 'vcclient://openid/'
/** A wallet's redirect URI. Nothing listens there: `signIn` stops before it. */
export const WALLET_REDIRECT = 'test.example.wallet:/callback'

const ACCOUNTS = {
  ada: { name: 'Ada Example', given_name: 'Ada', family_name: 'Example', email: 'ada@example.test', email_verified: true, groups: ['staff'] },
  bo: { name: 'Bo Müller-Ñandú', given_name: 'Bo', family_name: 'Müller-Ñandú', email: 'bo@example.test', email_verified: true, groups: ['staff', 'admin'] },
  cy: { given_name: 'Cy', family_name: 'Example', email: 'cy@example.test', email_verified: false },
}

/**
 * Its clients are jwt-client (private_key_jwt), secret-client and native-client (public, PKCE).
 * `jwtClient` is {certificate} in PEM, generated with its key if left out. `configuration` overrides oidc-provider's.
 * The result's `accounts` may be changed, and its `assertions` holds each client assertion whose signature held.
 */
export async function startProvider({ redirectUris, jwtClient = selfSigned(), configuration }) {
  const server = http.createServer()
  const issuer = await listen(server)
  const [accounts, assertions] = [structuredClone(ACCOUNTS), []]
  const certificate = new crypto.X509Certificate(jwtClient.certificate)
  const thumbprints = { x5t: hash(certificate.raw, 'sha-1').toString('base64url'), 'x5t#S256': hash(certificate.raw).toString('base64url') }
  const clients = {
    jwt: { clientId: 'jwt-client', ...jwtClient, ...thumbprints },
    secret: { clientId: 'secret-client', clientSecret: randomId() },
    native: { clientId: 'native-client', redirectUri: NATIVE_REDIRECT },
  }
  const web = { redirect_uris: redirectUris, grant_types: ['authorization_code', 'refresh_token', 'client_credentials'] }
  const provider = new Provider(issuer, {
    clients: [
      { ...web, client_id: clients.jwt.clientId, token_endpoint_auth_method: 'private_key_jwt', jwks: { keys: [certificate.publicKey.export({ format: 'jwk' })] } },
      { ...web, client_id: clients.secret.clientId, client_secret: clients.secret.clientSecret },
      { client_id: clients.native.clientId, application_type: 'native', token_endpoint_auth_method: 'none', redirect_uris: [NATIVE_REDIRECT] },
    ],
    // oidc-provider itself ignores thumbprint headers, so check them here.
    assertJwtClientAuthClaimsAndHeader(_ctx, claims, header) {
      for (const [name, value] of Object.entries(thumbprints)) {
        if (name in header && header[name] !== value) throw new errors.InvalidClientAuth(`wrong ${name}`)
      }
      assertions.push({ header, claims })
    },
    findAccount: (_ctx, id) => Object.hasOwn(accounts, id) ? { accountId: id, claims: () => ({ sub: id, ...accounts[id] }) } : undefined,
    claims: { profile: ['name', 'given_name', 'family_name', 'groups'], email: ['email', 'email_verified'] },
    conformIdTokenClaims: false, // put the claims in the ID token too, not only in userinfo
    rotateRefreshToken: true,
    features: { clientCredentials: { enabled: true } },
    jwks: { keys: [crypto.createPrivateKey(selfSigned().privateKey).export({ format: 'jwk' })] },
    cookies: { keys: [randomId()] },
    ttl: { AccessToken: 600, ClientCredentials: 600, Grant: 600, IdToken: 600, Interaction: 600, RefreshToken: 600, Session: 600 },
    ...configuration,
  })
  server.on('request', provider.callback())
  return { issuer, discoveryUrl: `${issuer}/.well-known/openid-configuration`, accounts, assertions, clients, provider, close: () => stop(server) }
}

/** Starts a provider and configures it as the issuer's `corp`, with a client certificate. Call it before `issuer.start`. */
export async function attachProvider(issuer) {
  const provider = await startProvider({ redirectUris: [`${issuer.url}/callback/corp`] })
  const { clientId, certificate, privateKey } = provider.clients.jwt
  issuer.configure({
    files: { 'corp.pem': certificate, 'corp.key': privateKey },
    config: { providers: { corp: { discovery_url: provider.discoveryUrl, client_id: clientId, certificate: 'corp.pem', private_key: 'corp.key' } } },
  })
  return provider
}

/**
 * Plays the browser from `url` on: follows redirects and fills in the provider's forms and the issuer's consent page.
 * Returns, unvisited, the first URL in an app's own scheme. `cancel` gives up at the provider's login page, `decision` is
 * the answer on the consent page, and `fields` are typed there.
 */
export async function signIn(url, { account = 'ada', cancel = false, decision = 'allow', fields } = {}) {
  const cookies = new Map()
  let body
  for (let step = 0; step < 20; step++) {
    url = new URL(url)
    if (!['http:', 'https:'].includes(url.protocol)) return url
    if (!['127.0.0.1', 'localhost', '[::1]'].includes(url.hostname)) throw new Error(`redirected off loopback: ${url}`)
    const headers = { cookie: [...cookies.values()].join('; ') }
    const response = await fetch(url, { method: body ? 'POST' : 'GET', body, headers, redirect: 'manual' })
    for (const line of response.headers.getSetCookie()) cookies.set(line.split('=')[0], line.split(';')[0])
    const page = await response.text()
    const prompt = page.match(/name="prompt" value="(\w+)"/)?.[1]
    body = undefined
    if (response.headers.has('location')) url = new URL(response.headers.get('location'), url)
    else if (prompt && cancel) url = `${url}/abort`
    else if (prompt) body = new URLSearchParams({ prompt, login: account, password: 'any' })
    else if (response.ok && page.includes('name="decision"')) body = new URLSearchParams({ ...fields, decision })
    else throw new Error(`sign-in stopped at ${url}: ${response.status} ${page.replace(/<style[^]*<\/style>|<[^>]+>/g, '').replace(/\s+/g, ' ').slice(0, 400)}`)
  }
  throw new Error('sign-in took too many steps')
}
