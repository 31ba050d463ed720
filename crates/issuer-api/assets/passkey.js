// Runs a WebAuthn ceremony for the form marked data-passkey, then posts the form with the reply.
const form = document.querySelector('form[data-passkey]')
const button = form.querySelector('button')
const notice = document.getElementById('passkey-failed')

const decode = (text) => Uint8Array.from(atob(text.replace(/-/g, '+').replace(/_/g, '/')), (c) => c.charCodeAt(0))
const encode = (buffer) =>
  btoa(String.fromCharCode(...new Uint8Array(buffer))).replace(/\+/g, '-').replace(/\//g, '_').replace(/=/g, '')

async function ceremony({ create, get }) {
  const { publicKey } = create ?? get
  publicKey.challenge = decode(publicKey.challenge)
  if (create) publicKey.user.id = decode(publicKey.user.id)
  for (const allowed of publicKey.allowCredentials ?? []) allowed.id = decode(allowed.id)

  const { id, type, response } = await navigator.credentials[create ? 'create' : 'get']({ publicKey })
  const reply = { transports: response.getTransports?.() }
  for (const name of ['clientDataJSON', 'attestationObject', 'authenticatorData', 'signature', 'userHandle']) {
    if (response[name]) reply[name] = encode(response[name])
  }
  return JSON.stringify({ id, rawId: id, type, response: reply })
}

form.addEventListener('submit', async (event) => {
  event.preventDefault()
  button.disabled = true
  for (const earlier of document.querySelectorAll('[role=alert]')) earlier.hidden = true
  try {
    const answer = await fetch(form.dataset.passkey, { method: 'POST' })
    // Without a challenge the form is posted empty, and the page that comes back says why.
    if (answer.ok) form.elements.passkey.value = await ceremony(await answer.json())
    form.submit()
  } catch {
    notice.hidden = false
    button.disabled = false
    button.focus()
  }
})
