// The contracts of the browser tests.
import { example } from '../support/issuer.mjs'

export const MARKUP = '"\'><img class=planted src=x onerror=alert(1)><script class=planted>alert(2)</script>'
/** As much of it as a contract can load with. */
export const MARKUP_URL = 'https://logo.invalid/"class="planted"onerror="alert(3)'

function variant(name, backgroundColor, rules, change = () => {}) {
  const contract = { ...example('employee-badge', rules), name }
  Object.assign(contract.displays[0].card, { title: name, backgroundColor })
  change(contract.rules.attestations, contract.displays[0])
  return contract
}

const typed = (inputClaim, type, required) => ({ inputClaim, outputClaim: inputClaim, type, required })

export const CONTRACTS = {
  badge: example('employee-badge'),
  course: example('course-certificate'),
  approved: variant('Lab access', '#4A2C82', { approval: true }),
  'device-bound': variant('Vault access', '#1F2429', { passkey: { allowSynced: false } }),
  guarded: variant('Site pass', '#0B5D66', { passkey: {} }, ({ idTokens }) => {
    idTokens[0].mapping.push(...['userVerified', 'backedUp'].map((flag) => ({ expression: `passkey.${flag}`, outputClaim: flag })))
  }),
  // White on yellow, which the pages must not show.
  visitor: variant('Visitor pass', '#F4C542', {}, (attestations, display) => {
    attestations.idTokens[0].clientId = 'native-client'
    attestations.selfIssued = { required: true, mapping: [typed('host', 'string', true), typed('day', 'date'), typed('parking', 'boolean'), typed('photo')] }
    display.claims.push({ claim: 'host', label: 'Host' }, { claim: 'day', label: 'Day of the visit' },
      { claim: 'parking', label: 'Needs parking' }, { claim: 'photo', label: 'Photo', type: 'image/jpg;base64url' })
  }),
  markup: variant(MARKUP, '#12355B', { approval: true }, (attestations, display) => {
    const logo = { uri: MARKUP_URL, description: MARKUP }
    Object.assign(display.card, { issuedBy: MARKUP, description: MARKUP, logo })
    display.consent = { title: MARKUP, instructions: MARKUP }
    attestations.selfIssued = { mapping: [typed('note')] }
    display.claims = ['firstName', 'note'].map((claim) => ({ claim, label: MARKUP }))
  }),
  'markup-colour': variant('Not a colour', `#000;}${MARKUP}`, {}),
  'markup-logo': variant('Not a logo', '#12355B', {}, (_, { card }) => { card.logo = { uri: `javascript:${MARKUP}` } }),
}
