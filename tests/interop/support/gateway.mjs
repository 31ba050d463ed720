// An issuer behind TLS, which did:web needs.
import http from 'node:http'
import https from 'node:https'
import tls from 'node:tls'
import { selfSigned } from './certificates.mjs'
import { listen, stop } from './common.mjs'
import { Issuer } from './issuer.mjs'

/** Makes this process trust the certificate, and nothing else. */
function trust(certificate) {
  if (tls.setDefaultCACertificates) return tls.setDefaultCACertificates([certificate])
  const create = tls.createSecureContext
  tls.createSecureContext = (options) => create({ ...options, ca: certificate })
}

/** As `Issuer.create`, with an https `url` on localhost. Close the gateway as well as the issuer. */
export async function createBehindGateway() {
  const { privateKey: key, certificate: cert } = selfSigned('localhost')
  const server = https.createServer({ key, cert }, (request, response) => {
    const { method, url: path, headers } = request
    const upstream = http.request({ host: '127.0.0.1', port: issuer.port, method, path, headers, agent: false },
      (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers)))
    request.pipe(upstream.on('error', () => response.writeHead(502).end()))
  })
  const { port } = new URL(await listen(server))
  const issuer = await Issuer.create({ url: `https://localhost:${port}` })
  trust(cert)
  return { issuer, gateway: { close: () => stop(server) } }
}
