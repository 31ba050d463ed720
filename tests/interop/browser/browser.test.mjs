// The pages in a real browser. Starting one is dear, so every suite shares it.
import http from 'node:http'
import { after, describe } from 'node:test'
import { listen, stop } from '../support/common.mjs'
import operator from './console.mjs'
import { CONTRACTS } from './contracts.mjs'
import holder from './holder.mjs'
import pages from './pages.mjs'
import { startSite } from './support.mjs'

// It refuses every event, so that the console has undelivered ones to show.
const receiver = http.createServer((_, response) => response.writeHead(503).end())
const hr = { url: await listen(receiver), secret: `whsec_${Buffer.alloc(32).toString('base64')}` }
const site = await startSite({ contracts: CONTRACTS, config: { webhooks: { hr } } })
after(() => Promise.all([site.close(), stop(receiver)]))

describe('an operator', () => operator(site))
describe('a holder', () => holder(site))
describe('accessible, within the window and free of injected markup', () => pages(site))
