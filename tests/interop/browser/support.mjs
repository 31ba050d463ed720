// An issuer, a provider and headless Chromium, with a virtual authenticator for each device.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import http from 'node:http'
import path from 'node:path'
import { chromium } from 'playwright-core'
import { listen, stop } from '../support/common.mjs'
import { Issuer } from '../support/issuer.mjs'
import { attachProvider } from '../support/provider.mjs'
import { receive } from '../support/wallet.mjs'

export const PHONE = { width: 375, height: 760 }
export const DESKTOP = { width: 1280, height: 800 }

function findChromium() {
  const names = ['chromium', 'chromium-browser', 'google-chrome']
  const onPath = process.env.PATH.split(path.delimiter).flatMap((dir) => names.map((name) => path.join(dir, name)))
  const found = process.env.CHROMIUM ?? onPath.find((file) => fs.existsSync(file))
  assert(found, 'Chromium is not on PATH: install it, or set CHROMIUM to its executable')
  return found
}

/** `setup` is what `Issuer.start` takes. */
export async function startSite(setup) {
  // WebAuthn takes a host name, but no IP address.
  const issuer = await Issuer.create({ host: 'localhost' })
  const provider = await attachProvider(issuer)
  await issuer.start(setup)
  // Like many a web wallet, this one redirects once more, to another origin.
  const [landing, home] = [http.createServer((request, response) => response.writeHead(303, { location: homeUrl + request.url }).end()),
    http.createServer((_, response) => response.end('Back at the wallet'))]
  const [landingUrl, homeUrl] = [await listen(landing), await listen(home)]
  const browser = await chromium.launch({
    executablePath: findChromium(),
    args: ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update', '--disable-sync'],
  })
  const site = { issuer, provider, browser, landingUrl, homeUrl }
  site.close = () => Promise.all([browser.close(), issuer.close(), provider.close(), stop(landing), stop(home)])
  return site
}

/** A browser profile with one tab and one authenticator. */
export class Device {
  /** Script errors, breaches of the Content-Security-Policy and dialogs. */
  faults = []

  static async open(site, { authenticator, ...options } = {}) {
    const device = Object.assign(new Device(), { site })
    device.context = await site.browser.newContext({ viewport: DESKTOP, locale: 'en-US', reducedMotion: 'reduce', ...options })
    device.context.setDefaultTimeout(90_000)
    await device.context.route((url) => !['localhost', '127.0.0.1'].includes(url.hostname), (route) => route.abort())
    const page = device.page = await device.context.newPage()
    page.on('pageerror', (error) => device.faults.push(error.message))
    page.on('dialog', (dialog) => device.faults.push(dialog.message()) && dialog.dismiss())
    page.on('console', (message) => /Content.Security.Policy/.test(message.text()) && device.faults.push(message.text()))
    device.devtools = await device.context.newCDPSession(page)
    await device.devtools.send('WebAuthn.enable')
    const defaults = { protocol: 'ctap2', transport: 'internal', hasResidentKey: true, hasUserVerification: true, isUserVerified: true }
    device.authenticator = await device.devtools.send('WebAuthn.addVirtualAuthenticator', { options: { ...defaults, ...authenticator } })
    return device
  }

  async close() {
    await this.context.close()
    assert.deepEqual(this.faults, [])
  }

  /** A command of the DevTools protocol's WebAuthn domain, for this device's authenticator. */
  webauthn(command, parameters) {
    return this.devtools.send(`WebAuthn.${command}`, { ...this.authenticator, ...parameters })
  }

  /** Uses a button or a link, and waits for the page that it leads to. */
  async press(name, within = this.page) {
    const named = { name, exact: true }
    const control = within.getByRole('button', named).or(within.getByRole('link', named))
    await Promise.all([this.page.waitForEvent('load'), control.first().click()])
  }

  sees(text) {
    return this.page.getByText(text).filter({ visible: true }).first().waitFor()
  }

  console(route = '') {
    return this.page.goto(`${this.site.issuer.adminUrl}/console${route}`)
  }

  async invitation(name) {
    await this.page.goto((await this.site.issuer.run('operator', 'invite', name)).trim())
  }

  async enrol(name) {
    await this.invitation(name)
    await this.press('Create a passkey')
    return this
  }

  /** The wallet link of a contract's start page. */
  async startLink(contract) {
    await this.page.goto(`${this.site.issuer.url}/get/${contract}`)
    return this.page.locator('a.open-wallet').getAttribute('href')
  }

  /** A wallet takes up `link` and this device signs in. `steps` then plays the issuer's pages. */
  receive(link, account, steps = () => this.decide('allow')) {
    const browse = async (url) => {
      await this.context.clearCookies()
      await this.page.goto(String(url))
      await this.page.fill('[name=login]', account)
      await this.page.fill('[name=password]', 'any')
      await this.press('Sign-in')
      await this.press('Continue')
      await steps()
      await this.page.waitForURL(`${this.site.homeUrl}/**`)
      return this.page.url()
    }
    return receive(link, { browse, redirectUri: `${this.site.landingUrl}/callback` })
  }

  decide(decision) {
    return this.page.click(`button[value=${decision}]`)
  }
}
