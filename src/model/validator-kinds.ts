import type { ScalarKind } from '../query/kinds'

const namesByKind: Partial<Record<ScalarKind, string>> = {
  integer: 'isInt',
  number: 'isNumber min max isPositive isNegative isDivisibleBy',
  boolean: 'isBoolean',
  date: 'isDate minDate maxDate',
  string: `isString contains notContains matches minLength maxLength isLength isByteLength isAlpha isAlphanumeric isAscii
    isBase32 isBase58 isBase64 isBIC isBooleanString isBtcAddress isCreditCard isCurrency isDataURI isDateString
    isDecimal isEAN isEmail isEthereumAddress IsFirebasePushId isFqdn isFullWidth isHalfWidth isHash isHexadecimal
    isHexColor isHSL isIBAN isIdentityCard isIp isIsbn isIsin isISO31661Alpha2 isISO31661Alpha3 isISO31661Numeric
    isISO4217CurrencyCode isISO6391 isIso8601 isISRC isISSN isJson isJwt isLatLong isLocale isLowercase isMacAddress
    isMagnetURI isMilitaryTime isMimeType isMobilePhone isMongoId isMultibyte isNumberString isOctal isPassportNumber
    isPhoneNumber isPort isPostalCode isRFC3339 isRgbColor isSemVer isStrongPassword isSurrogatePair isTaxId isTimeZone
    isUppercase isUrl isUuid isVariableWidth`,
}

/** The only kind that each of class-validator's own validators accepts, by the validator's name. */
export const kindByValidator: ReadonlyMap<string | undefined, ScalarKind> = new Map(
  Object.entries(namesByKind).flatMap(([kind, names]) => names.split(/\s+/).map((name) => [name, kind as ScalarKind])),
)

/** The validators that accept a date only as ISO text. */
export const isoTextValidators: ReadonlySet<string | undefined> = new Set(['isDateString', 'isIso8601', 'isRFC3339'])

/** The validators that accept only a list. */
export const listValidators: ReadonlySet<string | undefined> = new Set(
  'isArray arrayMinSize arrayMaxSize arrayNotEmpty arrayUnique arrayContains arrayNotContains'.split(' '),
)
