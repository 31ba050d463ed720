// An operator's day.
import assert from 'node:assert/strict'
import { it } from 'node:test'
import { eventually } from '../support/common.mjs'
import { verifySdJwtVc } from '../support/verify.mjs'
import { receive } from '../support/wallet.mjs'
import { Device } from './support.mjs'

export default (site) => {
  it('enrols, signs in, makes an offer, sees it issued and revokes it', async () => {
    const operator = await (await Device.open(site)).enrol('Dana Example')
    const { page } = operator
    await operator.press('Sign out')
    await operator.console('/contracts')
    await operator.press('Sign in with a passkey')

    await operator.press('Contracts')
    await operator.press('Make an offer of Membership card')
    await page.getByLabel('Claims').fill('{"name": "Ada Example"}')
    await operator.press('Create the offer')
    await operator.sees('the required claim member_id is missing')
    await page.getByLabel('Claims').fill('{"name": "Ada Example", "member_id": "M-7"}')
    await operator.press('Create the offer')
    await page.getByRole('img', { name: 'QR code of the offer' }).waitFor()

    const { credential, holderKey } = await receive(await page.locator('#offer-uri').textContent())
    const verify = () => verifySdJwtVc(credential, { roots: site.issuer.roots, holderKey })
    await verify()
    await operator.sees('Credential issued')
    assert.equal(await page.locator('.qr').count(), 0)

    await operator.press('Credentials')
    await page.getByLabel('Indexed claim').fill('memberId')
    await page.getByLabel('Value').fill('M-7')
    await operator.press('Search by claim')
    await operator.press('Revoke')
    await operator.sees('Revoke this credential?')
    await verify()
    await operator.press('Revoke')
    await operator.sees('Revoked')
    await eventually('the verifier to refuse it', () => verify().then(() => false, (error) => /status/i.test(error.message)))

    await operator.press('Audit trail')
    assert.match(await page.getByRole('row', { name: 'credential.revoke' }).first().textContent(), /operator:Dana Example/)
    await operator.close()
  })

  it('can be used by keyboard alone', async () => {
    const operator = await Device.open(site)
    const { page } = operator
    const type = async (...keys) => { for (const key of keys) await page.keyboard.press(key) }
    await operator.invitation('Kit Example')
    await Promise.all([page.waitForEvent('load'), type('Tab', 'Enter')])
    // The first stop skips the menu, and the next is the page's main action.
    await Promise.all([page.waitForEvent('load'), type('Tab', 'Enter', 'Tab', 'Enter')])
    assert.equal(await page.locator('h1').textContent(), 'Contracts')
    await operator.close()
  })
}
