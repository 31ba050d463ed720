// What both peers offer to the benchmark.
export const VCT = 'urn:example:employee:1'

const ES256_PROOFS = { jwt: { proof_signing_alg_values_supported: ['ES256'] } }
export const SD_JWT_CONFIG = {
  format: 'dc+sd-jwt', vct: VCT, scope: 'employee', proof_types_supported: ES256_PROOFS,
  cryptographic_binding_methods_supported: ['jwk'], credential_signing_alg_values_supported: ['ES256'],
}
