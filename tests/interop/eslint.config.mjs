// For all the repository's JavaScript. Patterns are relative to its root, where `npm run lint` runs.
import js from '@eslint/js'
import globals from 'globals'

export default [
  { ignores: ['target/', '**/node_modules/'] },
  js.configs.recommended,
  {
    rules: {
      eqeqeq: 'error',
      'no-eval': 'error',
      'no-implied-eval': 'error',
      'no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
      'no-var': 'error',
      'prefer-const': 'error',
    },
  },
  { files: ['**/*.mjs'], languageOptions: { globals: globals.nodeBuiltin } },
  // Browser tests hand functions to the page.
  { files: ['crates/**/*.js', 'tests/interop/browser/**'], languageOptions: { globals: globals.browser } },
]
