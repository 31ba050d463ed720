// Makes the README's two pictures from the real binary: node tests/interop/browser/screenshots.mjs
import assert from 'node:assert/strict'
import path from 'node:path'
import { ROOT } from '../support/issuer.mjs'
import { receive } from '../support/wallet.mjs'
import { CONTRACTS } from './contracts.mjs'
import { Device, startSite } from './support.mjs'

const VIEW = { viewport: { width: 1120, height: 760 }, deviceScaleFactor: 1.25 }
const save = ({ page }, name) => page.screenshot({ path: path.join(ROOT, 'docs/images', `${name}.jpg`), quality: 85 })

const site = await startSite({ contracts: { badge: CONTRACTS.badge } })
try {
  const holder = await Device.open(site, VIEW)
  await holder.receive(await holder.startLink('badge'), 'ada', async () => {
    await save(holder, 'consent')
    await holder.decide('allow')
  })

  const offer = await site.issuer.offer({ contract: 'badge' })
  await assert.rejects(receive(offer.offer_uri, { account: 'cy' }))
  const operator = await (await Device.open(site, VIEW)).enrol('Dana Example')
  await operator.console(`/offers/${offer.id}`)
  await save(operator, 'console')
} finally {
  await site.close()
}
