// Every page, at both widths and in both colour schemes. VC_ISSUER_SCREENSHOTS names a folder for pictures of them.
import assert from 'node:assert/strict'
import path from 'node:path'
import { it } from 'node:test'
import axe from 'axe-core'
import { receive, refusedWith } from '../support/wallet.mjs'
import { MARKUP, MARKUP_URL } from './contracts.mjs'
import { DESKTOP, Device, PHONE } from './support.mjs'

const VIEWS = [['phone', PHONE, 'dark'], ['desktop', DESKTOP, 'light']]
const OTHER_VIEWS = [['phone', PHONE, 'light'], ['desktop', DESKTOP, 'dark']]

/** The present page has no fault that axe-core knows, fits its window, and has taken no markup from data. */
async function inspect({ page }, name) {
  const folder = process.env.VC_ISSUER_SCREENSHOTS
  assert.equal(await page.locator('.planted').count(), 0, `${name} took markup from data`)
  await page.evaluate(axe.source)
  for (const [width, viewport, colorScheme] of folder ? [...OTHER_VIEWS, ...VIEWS] : VIEWS) {
    const view = `${name}.${width}.${colorScheme}`
    await page.setViewportSize(viewport)
    await page.emulateMedia({ colorScheme })
    if (folder) await page.screenshot({ path: path.join(folder, `${view}.png`), fullPage: true, caret: 'initial' })
    const { violations } = await page.evaluate(() => window.axe.run({ preload: false, resultTypes: ['violations'] }))
    assert.deepEqual(violations.map(({ id, nodes }) => `${view}: ${id} at ${nodes[0].html}`), [])
    assert(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${view} scrolls sideways`)
  }
}

export default (site) => {
  const membership = (more) => site.issuer.offer({ contract: 'membership-card', claims: { name: 'Ada Example', member_id: 'M-1' }, ...more })

  it("the holder's pages", async () => {
    const holder = await Device.open(site)
    const { page } = holder
    const link = await holder.startLink('visitor')
    await inspect(holder, 'get')
    await page.getByText('Microsoft Entra').click()
    await inspect(holder, 'get-entra')
    await holder.receive(link, 'bo', async () => {
      await inspect(holder, 'consent-typed')
      await page.getByLabel('Host').fill(' ')
      await holder.press('Add to wallet')
      await holder.sees('host is missing')
      await inspect(holder, 'consent-refused')
      await page.getByLabel('Host').fill('Ada')
      await holder.decide('allow')
    })
    await assert.rejects(holder.receive(await holder.startLink('guarded'), 'bo', async () => {
      await holder.sees('you need a personal offer')
      await inspect(holder, 'passkey-needs-offer')
      await holder.decide('deny')
    }), refusedWith('access_denied'))
    await holder.receive((await site.issuer.offer({ contract: 'guarded', subject: 'bo' })).offer_uri, 'bo', async () => {
      await inspect(holder, 'passkey')
      await holder.press('Create a passkey')
      await inspect(holder, 'consent')
      await holder.decide('allow')
    })

    const offer = await membership({ pin: '4321' })
    await page.goto(offer.page_url)
    await inspect(holder, 'offer')
    await receive(offer.offer_uri, { txCode: '4321' })
    await holder.sees('Added to your wallet')
    await inspect(holder, 'offer-added')

    const withdrawn = await membership()
    await page.goto(withdrawn.page_url)
    await site.issuer.admin('POST', `/v1/offers/${withdrawn.id}/cancel`)
    await holder.sees(withdrawn.id)
    await inspect(holder, 'offer-failed')
    await page.goto(`${site.issuer.url}/consent/stale`)
    await inspect(holder, 'error')
    await holder.close()
  })

  it("the holder's pages in Japanese", async () => {
    const holder = await Device.open(site, { locale: 'ja-JP' })
    const link = await holder.startLink('badge')
    await inspect(holder, 'get-ja')
    await holder.receive(link, 'ada', async () => {
      await holder.sees('社員証を追加しますか？')
      await inspect(holder, 'consent-ja')
      await holder.press('ウォレットに追加')
    })
    await holder.close()
  })

  it('the console', async () => {
    const operator = await Device.open(site)
    const { page } = operator
    const visit = async (route, name) => {
      assert.equal((await operator.console(route)).status(), 200, route)
      await inspect(operator, `console-${name ?? route.slice(1)}`)
    }
    await visit('/sign-in')
    await operator.invitation('Eve Example')
    await inspect(operator, 'console-invitation')
    await operator.press('Create a passkey')

    const [failed, pending, issued] = [await site.issuer.offer({ contract: 'badge' }), await site.issuer.offer({ contract: 'approved' }), await membership()]
    await assert.rejects(receive(failed.offer_uri, { account: 'cy' }), refusedWith('access_denied'))
    await receive(pending.offer_uri)
    await receive(issued.offer_uri)
    const [credential] = (await site.issuer.progress(issued)).credential_ids

    await visit('', 'overview')
    for (const route of ['/contracts', '/offers', '/approvals', '/credentials', '/events', '/audit', '/operators']) await visit(route)
    await visit('/contracts/membership-card/offer', 'new-offer')
    await visit(`/offers/${issued.id}`, 'offer-issued')
    await visit(`/offers/${failed.id}`, 'offer-failed')
    await operator.sees('Verify your email address first.')
    await visit(`/credentials/${credential}`, 'credential')
    await visit(`/credentials/${credential}/revoke`, 'confirm')

    await operator.console('/contracts/badge')
    await page.getByLabel('Claims').fill(JSON.stringify(site.provider.accounts.ada))
    await operator.press('Try these claims')
    await inspect(operator, 'console-dry-run')
    await operator.console('/credentials')
    await page.getByLabel("Subject's provider").selectOption('corp')
    await page.getByLabel('Subject', { exact: true }).fill('bo')
    await operator.press('Search by subject')
    await inspect(operator, 'console-search')
    await operator.console('/nowhere')
    await inspect(operator, 'console-failure')
    await operator.close()
  })

  it('markup in a claim, a label, a colour, a logo URL or a name stays text', async () => {
    const [holder, operator] = [await Device.open(site), await Device.open(site)]
    const staysText = async ({ page }) => {
      assert.equal(await page.locator('.planted').count(), 0, page.url())
      assert((await page.locator('main').textContent()).includes('class=planted'), `${page.url()} does not show the text`)
    }
    site.provider.accounts.markup = { ...site.provider.accounts.ada, given_name: MARKUP }
    await holder.startLink('markup')
    await staysText(holder)
    assert.equal(await holder.page.locator('.card img').getAttribute('src'), MARKUP_URL)
    const offer = await site.issuer.offer({ contract: 'markup' })
    await holder.page.goto(offer.page_url)
    await staysText(holder)
    const { wallet } = await holder.receive(offer.offer_uri, 'markup', async () => {
      await staysText(holder)
      await holder.page.locator('[name=note]').fill(MARKUP)
      await holder.decide('allow')
    })

    await operator.invitation('"><img class=planted src=x>')
    await staysText(operator)
    await operator.press('Create a passkey')
    const visit = async (...routes) => {
      for (const route of routes) await operator.console(route).then(() => staysText(operator))
    }
    await visit('', '/offers', `/offers/${offer.id}`, `/offers/${offer.id}/deny`, '/operators', '/audit', '/contracts/markup/offer', '/contracts')
    for (const refused of ['markup-colour', 'markup-logo']) {
      assert.match(await operator.page.locator('li', { hasText: refused }).textContent(), /Not loaded[^]*class=planted/)
    }
    await visit('/contracts/markup')
    await operator.page.getByLabel('Claims').fill(JSON.stringify({ ...site.provider.accounts.markup, note: `</textarea>${MARKUP}` }))
    await operator.press('Try these claims')
    await staysText(operator)
    await visit('/approvals')
    await operator.press('Approve', operator.page.locator(`#request-${offer.id}`))
    assert.equal((await wallet.collect()).length, 1)
    const [credential] = (await site.issuer.progress(offer)).credential_ids
    await visit(`/credentials/${credential}`, `/credentials/${credential}/revoke`, '/credentials')
    await operator.page.getByLabel('Value').fill(MARKUP)
    await operator.press('Search by claim')
    assert.equal(await operator.page.getByLabel('Value').inputValue(), MARKUP)
    await Promise.all([holder.close(), operator.close()])
  })
}
