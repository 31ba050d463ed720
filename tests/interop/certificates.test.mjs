// Client certificates in every form that organisations have them, against oidc-provider and beside MSAL.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import crypto from 'node:crypto'
import fs from 'node:fs'
import http from 'node:http'
import https from 'node:https'
import path from 'node:path'
import { after, test } from 'node:test'
import { ConfidentialClientApplication } from '@azure/msal-node'
import { certifiedSigner, selfSigned } from './support/certificates.mjs'
import { hash, listen, stop } from './support/common.mjs'
import { Issuer, example } from './support/issuer.mjs'
import { startProvider } from './support/provider.mjs'
import { receive } from './support/wallet.mjs'

const PASSWORD = 'pässword 1'
const issuer = await Issuer.create()
const read = (name) => fs.readFileSync(path.join(issuer.dir, name), 'utf8')
const openssl = (words, ...more) => execFileSync('openssl', [...words.split(' '), ...more], { cwd: issuer.dir, stdio: 'pipe' })

const request = 'req -x509 -nodes -days 20 -newkey'
openssl(`${request} rsa:2048 -subj /CN=authority -keyout ca.key -out ca.pem`)
openssl(`${request} rsa:2048 -subj /CN=client -CA ca.pem -CAkey ca.key -keyout rsa.key -out rsa.pem`)
openssl(`${request} ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=client -keyout ec.key -out ec.pem`)
const [certificate, key, authority] = ['rsa.pem', 'rsa.key', 'ca.pem'].map(read)
const locked = ['-passout', `pass:${PASSWORD}`]
const pfx = (options, password = PASSWORD) =>
  openssl(`pkcs12 -export -in rsa.pem -inkey rsa.key -certfile ca.pem ${options}`.trim(), '-passout', `pass:${password}`)
issuer.configure({ files: { 'bag.pfx': pfx('') } })

/** Each form is the content of its files, and its settings. */
const FORMS = {
  'pkcs8': { certificate, key },
  'pkcs1': { certificate, key: openssl('rsa -in rsa.key -traditional') },
  'pkcs8-encrypted': { certificate, key: openssl('pkcs8 -topk8 -in rsa.key', ...locked), certificate_password: PASSWORD },
  'pkcs1-encrypted': { certificate, key: openssl('rsa -in rsa.key -traditional -aes256', ...locked), certificate_password: PASSWORD },
  'combined': { certificate: key + certificate },
  'chain-leaf-first': { certificate: certificate + authority, key },
  'chain-leaf-last': { certificate: authority + key + certificate, assertion_x5c: true },
  'crlf': { certificate: (certificate + key).replaceAll('\n', '\r\n') },
  'bag-attributes': { certificate: openssl('pkcs12 -in bag.pfx -nodes', '-passin', `pass:${PASSWORD}`) },
  'der': { certificate: openssl('x509 -in rsa.pem -outform DER'), key: openssl('pkcs8 -topk8 -nocrypt -in rsa.key -outform DER') },
  'pfx-aes': { certificate: pfx(''), certificate_password: PASSWORD },
  'pfx-3des': { certificate: pfx('-keypbe PBE-SHA1-3DES -certpbe PBE-SHA1-3DES -macalg sha1'), certificate_password: PASSWORD },
  'pfx-rc2': { certificate: pfx('-legacy'), certificate_password: PASSWORD },
  'pfx-empty-password': { certificate: pfx('', '') },
  'pfx-rc2-empty-password': { certificate: pfx('-legacy', '') },
  'ps256': { certificate, key, assertion_alg: 'PS256' },
  'issuer-audience': { certificate, key, assertion_audience: 'issuer' },
  'ec-pkcs8': { certificate: read('ec.pem'), key: read('ec.key') },
  'ec-sec1': { certificate: read('ec.pem'), key: openssl('ec -in ec.key') },
}

const redirectUris = Object.keys(FORMS).map((name) => `${issuer.url}/callback/${name}`)
const rsaProvider = await startProvider({ redirectUris, jwtClient: { certificate } })
const ecProvider = await startProvider({ redirectUris, jwtClient: { certificate: read('ec.pem') } })
const providerOf = (name) => name.startsWith('ec-') ? ecProvider : rsaProvider

// Each contract signs in and then looks something up, so one issuance takes both grants.
const source = http.createServer(async (incoming, response) => {
  const token = await providerOf(incoming.url.slice(1)).provider.ClientCredentials.find(incoming.headers.authorization.slice('Bearer '.length))
  response.writeHead(token ? 200 : 401).end(JSON.stringify({ client: token?.clientId }))
})
const sourceUrl = await listen(source)
after(() => Promise.all([issuer.close(), rsaProvider.close(), ecProvider.close(), stop(source)]))

function section(name, { certificate, key, ...settings }, target = issuer) {
  target.configure({ files: { [`${name}.crt`]: certificate, ...(key && { [`${name}.private`]: key }) } })
  const files = { certificate: `${name}.crt`, private_key: key && `${name}.private` }
  return { discovery_url: providerOf(name).discoveryUrl, client_id: 'jwt-client', ...files, ...settings }
}

for (const [name, form] of Object.entries(FORMS)) {
  const [signIn] = example('employee-badge').rules.attestations.idTokens
  const lookup = { source: name, required: true, mapping: [{ inputClaim: 'client', outputClaim: 'client', required: true }] }
  issuer.configure({
    config: {
      providers: { [name]: section(name, form) },
      sources: { [name]: { url: `${sourceUrl}/${name}`, auth: 'client_credentials', provider: name } },
    },
    contracts: { [name]: example('employee-badge', { attestations: { idTokens: [{ ...signIn, provider: name }], lookups: [lookup] } }) },
  })
}
await issuer.start()

/** Issues the contract, and gives the client assertions that the provider verified meanwhile. */
async function issue(name) {
  const { assertions } = providerOf(name)
  const from = assertions.length
  await receive((await issuer.offer({ contract: name })).offer_uri, { account: 'ada' })
  return assertions.slice(from)
}

for (const name of Object.keys(FORMS)) {
  test(`oidc-provider accepts the code and client-credentials grants from ${name}`, async () => {
    const assertions = await issue(name)
    assert.equal(assertions.length, 2)
    for (const { header } of assertions) {
      assert.equal(header.alg, name.startsWith('ec-') ? 'ES256' : FORMS[name].assertion_alg ?? 'RS256')
      assert((header.alg === 'RS256' ? 'x5t' : 'x5t#S256') in header)
    }
  })
}

test('an assertion for the issuer lives five minutes, the most that Auth0 allows', async () => {
  const [{ claims }] = await issue('issuer-audience')
  assert.deepEqual([claims.aud, claims.exp - claims.iat], [rsaProvider.issuer, 300])
})

const { raw } = new crypto.X509Certificate(certificate)
const thumbprint = hash(raw, 'sha-1').toString('hex')
for (const [name, clientCertificate] of Object.entries({
  'pkcs8': { thumbprint },
  'ps256': { thumbprintSha256: hash(raw).toString('hex') },
  'chain-leaf-last': { thumbprint, x5c: certificate + authority },
})) {
  test(`the assertion from ${name} agrees with MSAL's`, async () => {
    const metadata = await (await fetch(rsaProvider.discoveryUrl)).json()
    let sent
    const networkClient = {
      sendGetRequestAsync: () => assert.fail('MSAL has all the metadata that it needs'),
      async sendPostRequestAsync(_url, { body }) {
        sent = new URLSearchParams(body).get('client_assertion')
        return { status: 200, headers: {}, body: { token_type: 'Bearer', access_token: 'unused', expires_in: 600 } }
      },
    }
    const auth = {
      clientId: 'jwt-client',
      authority: 'https://login.invalid/tenant',
      knownAuthorities: ['login.invalid'],
      authorityMetadata: JSON.stringify(metadata),
      clientCertificate: { ...clientCertificate, privateKey: key },
    }
    await new ConfidentialClientApplication({ auth, system: { networkClient } }).acquireTokenByClientCredential({ scopes: ['api/.default'] })
    const [header, claims] = sent.split('.', 2).map((part) => JSON.parse(Buffer.from(part, 'base64url')))

    const [ours] = await issue(name)
    assert.deepEqual(ours.header, header)
    const comparable = ({ jti, iat, nbf, exp, ...rest }) =>
      ({ ...rest, jti: /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/.test(jti), iat: typeof iat, lifetime: exp - nbf })
    assert.deepEqual(comparable(ours.claims), comparable(claims))
  })
}

/** `doctor`'s findings for an installation that has only the provider `corp`. */
async function doctor(t, form, more) {
  const other = await Issuer.create()
  t.after(() => other.close())
  other.configure({ config: { providers: { corp: section('corp', form, other) } } }).configure(more)
  return other.run('doctor').catch((error) => error.stdout)
}

test('doctor tells whether oidc-provider accepts the certificate, and warns before it expires', async (t) => {
  const findings = await doctor(t, FORMS.pkcs8)
  assert.match(findings, /ok +providers.corp: it accepts our client authentication/)
  assert.match(findings, /warn +providers.corp: .*the certificate expires on/)
  assert.match(issuer.log, /providers.pkcs8: .*the certificate expires on/)
  assert.match(await doctor(t, { certificate: authority, key: read('ca.key') }), /FAIL +providers.corp: .*invalid_client/)
})

test('a wrong password, a mismatched key and an expired certificate are three messages', async (t) => {
  const expired = openssl('x509 -in rsa.pem -signkey rsa.key -days -1')
  assert.match(await doctor(t, { ...FORMS['pfx-aes'], certificate_password: 'wrong' }), /FAIL .*wrong password/)
  assert.match(await doctor(t, { certificate, key: selfSigned().privateKey }), /FAIL .*does not match the certificate/)
  assert.match(await doctor(t, { certificate: expired, key }), /FAIL .*the certificate expired on/)
})

test('a provider under a private CA is reached once that CA is configured', async (t) => {
  openssl(`${request} rsa:2048 -subj /CN=provider -CA ca.pem -CAkey ca.key -keyout tls.key -out tls.pem`,
    '-addext', 'subjectAltName=IP:127.0.0.1', '-addext', 'basicConstraints=critical,CA:FALSE')
  const metadata = await (await fetch(rsaProvider.discoveryUrl)).text()
  const server = https.createServer({ cert: read('tls.pem'), key: read('tls.key') }, (_, response) => response.end(metadata))
  const form = { ...FORMS.pkcs8, discovery_url: (await listen(server)).replace('http', 'https') }
  t.after(() => stop(server))
  const trusting = (root) => ({ files: { 'root.pem': root }, config: { outbound: { ca_certificates: 'root.pem' } } })
  assert.match(await doctor(t, form, trusting(certifiedSigner('other').root)), /FAIL .*unknown CA; add that CA to outbound.ca_certificates/)
  assert.match(await doctor(t, form, trusting(authority)), /ok +providers.corp: discovery works/)
})
