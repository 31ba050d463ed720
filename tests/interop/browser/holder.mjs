// A holder's way through the pages, with and without a passkey.
import assert from 'node:assert/strict'
import { it } from 'node:test'
import { newKey } from '../support/common.mjs'
import { verifySdJwtVc } from '../support/verify.mjs'
import { refusedWith } from '../support/wallet.mjs'
import { Device, PHONE } from './support.mjs'

const SYNCED = { defaultBackupEligibility: true, defaultBackupState: true }

export default (site) => {
  const claimsOf = async ({ credential, holderKey }) => (await verifySdJwtVc(credential, { roots: site.issuer.roots, holderKey })).payload
  const newAccount = (id) => (site.provider.accounts[id] = site.provider.accounts.ada) && id

  const issue = async (device, contract, account, button) => claimsOf(await device.receive(await device.startLink(contract), account, async () => {
    await device.press(button)
    await device.decide('allow')
  }))

  const refuse = async (device, contract, account, button, reason) => assert.rejects(device.receive(await device.startLink(contract), account, async () => {
    await device.page.getByRole('button', { name: button }).click()
    await device.sees(reason)
    assert.equal(await device.page.locator('button[value=allow]').count(), 0)
    await device.decide('deny')
  }), refusedWith('access_denied'))

  it('sees the QR code give way once a phone without JavaScript has consented', async () => {
    const [desktop, phone] = [await Device.open(site), await Device.open(site, { viewport: PHONE, javaScriptEnabled: false })]
    const received = await phone.receive(await desktop.startLink('badge'), 'ada', async () => {
      await desktop.sees('Continue in your wallet')
      await phone.sees('ada@example.test')
      assert.equal(await phone.page.locator('#destination').textContent(), site.landingUrl)
      await phone.decide('allow')
    })
    assert.equal((await claimsOf(received)).firstName, 'Ada')
    await desktop.sees('Added to your wallet')
    assert.equal(await desktop.page.locator('.qr').count(), 0)
    await Promise.all([desktop.close(), phone.close()])
  })

  it('types values and adds a photo', async () => {
    const phone = await Device.open(site, { viewport: PHONE })
    const { page } = phone
    const received = await phone.receive(await phone.startLink('visitor'), 'ada', async () => {
      await page.getByLabel('Host').fill('Bo')
      await page.getByLabel('Day of the visit').fill('2031-04-05')
      await page.getByLabel('Needs parking').selectOption('Yes')
      await page.getByLabel('Photo').setInputFiles({ name: 'me.png', mimeType: 'image/png', buffer: await page.screenshot() })
      await page.locator('input[name=photo]:not([value=""])').waitFor({ state: 'attached' })
      await phone.decide('allow')
    })
    const { host, day, parking, photo } = await claimsOf(received)
    assert.deepEqual([host, day, parking, photo.slice(0, 4)], ['Bo', '2031-04-05', true, '/9j/'])
    await phone.close()
  })

  it('enrols a passkey, is issued to again with it, and is refused with another', async () => {
    const [own, other, account] = [await Device.open(site), await Device.open(site), newAccount('enrols')]
    const first = await issue(own, 'guarded', account, 'Create a passkey')
    assert.deepEqual([first.userVerified, first.backedUp], [true, false])
    assert.equal((await issue(own, 'guarded', account, 'Use your passkey')).firstName, 'Ada')

    await refuse(other, 'guarded', account, 'Use your passkey', 'Your browser did not provide a passkey')
    const { credentials: [enrolled] } = await own.webauthn('getCredentials')
    const privateKey = newKey().privateKey.export({ type: 'pkcs8', format: 'der' }).toString('base64')
    await other.webauthn('addCredential', { credential: { ...enrolled, privateKey } })
    await refuse(other, 'guarded', account, 'Use your passkey', 'signature does not verify')
    await Promise.all([own.close(), other.close()])
  })

  it('is refused without user verification', async () => {
    const [device, account] = [await Device.open(site), newAccount('unverified')]
    await issue(device, 'guarded', account, 'Create a passkey')
    await device.webauthn('setResponseOverrideBits', { isBadUV: true })
    await refuse(device, 'guarded', account, 'Use your passkey', 'did not verify its user')
    await device.close()
  })

  it('is refused with a synced passkey only where the contract forbids it', async () => {
    const [device, account] = [await Device.open(site, { authenticator: SYNCED }), newAccount('synced')]
    await refuse(device, 'device-bound', account, 'Create a passkey', 'can be synced to other devices')
    assert.equal((await issue(device, 'guarded', account, 'Create a passkey')).backedUp, true)
    await refuse(device, 'device-bound', account, 'Use your passkey', 'can be synced to other devices')
    await device.close()
  })
}
