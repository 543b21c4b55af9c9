import { lazyRequire } from '../../base/require.js';
import { mediaTypeOf } from '../../http/body/parameters.js';

export interface ContentType {
  readonly header: string;
  readonly isKnown: boolean;
  /** Worth compressing here. */
  readonly isCompressible: boolean;
  /** Worth looking for a sidecar: anything but images, media and archives. */
  readonly mayHaveSidecar: boolean;
}

const UNKNOWN: ContentType = {
  header: 'application/octet-stream',
  isKnown: false,
  isCompressible: false,
  mayHaveSidecar: true,
};

/** Names that mime-db lacks, or gives a type that browsers refuse. The others are documents that `.well-known` holds. */
const CORRECTIONS = new Map([
  ['.cjs', 'text/javascript'],
  ...['apple-app-site-association', 'openid-configuration', 'oauth-authorization-server', 'webauthn'].map(
    (name) => [name, 'application/json'] as const,
  ),
]);

/** These hold known extensions only, so the tables bound them. */
const utf8Types = new Map<string, ContentType>();
const otherTypes = new Map<string, ContentType>();

function describe(header: string): ContentType {
  const type = mediaTypeOf(header);
  const { compressible } = (lazyRequire('mime-db') as typeof import('mime-db'))[type] ?? {};
  const isCompressible = compressible ?? /^text\/|\+(json|xml)$/.test(type);
  const isPacked = compressible === false || /^(image|audio|video|font)\//.test(type);
  return {
    header,
    isKnown: true,
    isCompressible: isCompressible && type !== UNKNOWN.header,
    mayHaveSidecar: isCompressible || !isPacked || type === UNKNOWN.header,
  };
}

function nameAndExtension(path: string): [string, string] {
  const name = path.slice(path.lastIndexOf('/') + 1);
  return [name, name.includes('.') ? name.slice(name.lastIndexOf('.')).toLowerCase() : ''];
}

/** @param isUtf8 If it is not, no charset is claimed, and a page's own `<meta charset>` counts. */
export function contentTypeOf(path: string, isUtf8 = true): ContentType {
  const [name, extension] = nameAndExtension(path);
  const key = extension || name;
  const remembered = (isUtf8 ? utf8Types : otherTypes).get(key);
  if (remembered) return remembered;
  const mime = lazyRequire('mime-types') as typeof import('mime-types');
  const type = CORRECTIONS.get(key) ?? mime.lookup(extension);
  if (!type) return UNKNOWN;
  const contentType = describe((isUtf8 && mime.contentType(type)) || type);
  (isUtf8 ? utf8Types : otherTypes).set(key, contentType);
  return contentType;
}

/** Looks in the option `types` first: for the path, then the name, then the extension with or without its dot. */
export function withOwnTypes(types: Readonly<Record<string, string>>): typeof contentTypeOf {
  const own = new Map(Object.entries(types).map(([key, header]) => [key.toLowerCase(), describe(header)]));
  return (path, isUtf8) => {
    const [name, extension] = nameAndExtension(path.toLowerCase());
    return (
      own.get(path.toLowerCase()) ??
      own.get(name) ??
      own.get(extension) ??
      own.get(extension.slice(1)) ??
      contentTypeOf(path, isUtf8)
    );
  };
}
