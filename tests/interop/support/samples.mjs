// Fictional claims for the example contracts.

export const MEMBER = { name: 'Ada Example', member_id: 'M-1001', since: '2020-02-29' }

/** The first bytes of a JPEG, then every byte value, so that any damage in transit shows. */
export const PORTRAIT = Buffer.concat([Buffer.of(0xff, 0xd8, 0xff, 0xe0), Buffer.from(Array.from({ length: 256 }, (_, byte) => byte))])

export const DRIVER = {
  family_name: 'Müller-Ñandú',
  given_name: 'Bo',
  birth_date: '1990-01-02',
  issue_date: '2024-03-04',
  expiry_date: '2044-03-03',
  document_number: 'D-4711',
  portrait: PORTRAIT.toString('base64'),
  age_over_18: true,
  driving_privileges: [{ vehicle_category_code: 'B', issue_date: '2010-05-06' }],
  organ_donor: 1,
}
