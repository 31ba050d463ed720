// Throwaway certificates, made with the openssl command.
import { execFileSync } from 'node:child_process'
import crypto from 'node:crypto'
import fs from 'node:fs'
import os from 'node:os'
import path from 'node:path'

function request(name, ...options) {
  const pem = execFileSync('openssl', ['req', '-x509', '-nodes', '-keyout', '-', '-days', '2', '-subj', `/CN=${name}`, ...options],
    { encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'] })
  const at = pem.indexOf('-----BEGIN CERTIFICATE')
  return { privateKey: pem.slice(0, at), certificate: pem.slice(at) }
}

/** An RSA key with a self-signed certificate, both PEM. */
export const selfSigned = (name = 'localhost') => request(name, '-newkey', 'rsa:2048', '-addext', `subjectAltName=DNS:${name}`)

/** A P-256 signer under an authority of its own: {root (PEM), privateKey, jwk, x5c}. */
export function certifiedSigner(name) {
  const p256 = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256']
  const root = request(`${name} root`, ...p256, '-addext', 'keyUsage=critical,keyCertSign')
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'vc-issuer-ca-'))
  try {
    const authority = path.join(dir, 'ca.pem')
    fs.writeFileSync(authority, root.privateKey + root.certificate)
    const leaf = request(name, ...p256, '-CA', authority, '-CAkey', authority,
      '-addext', 'basicConstraints=critical,CA:FALSE', '-addext', 'keyUsage=critical,digitalSignature')
    const { raw, publicKey } = new crypto.X509Certificate(leaf.certificate)
    return { root: root.certificate, privateKey: leaf.privateKey, jwk: publicKey.export({ format: 'jwk' }), x5c: [raw.toString('base64')] }
  } finally {
    fs.rmSync(dir, { recursive: true })
  }
}
