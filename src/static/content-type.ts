import { lazyRequire } from '../base/require.js';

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

/** Holds known extensions only, so the table bounds it. */
const byExtension = new Map<string, ContentType>();

export function contentTypeOf(path: string): ContentType {
  const name = path.slice(path.lastIndexOf('/') + 1);
  const extension = name.includes('.') ? name.slice(name.lastIndexOf('.')).toLowerCase() : '';
  const remembered = byExtension.get(extension);
  if (remembered) return remembered;

  const mime = lazyRequire('mime-types') as typeof import('mime-types');
  const type = mime.lookup(extension);
  if (!type) return UNKNOWN;
  const { compressible } = (lazyRequire('mime-db') as typeof import('mime-db'))[type] ?? {};
  const isCompressible = compressible ?? /^text\/|\+(json|xml)$/.test(type);
  const isPacked = compressible === false || /^(image|audio|video|font)\//.test(type);
  const contentType = {
    header: mime.contentType(type) || type,
    isKnown: true,
    isCompressible: isCompressible && type !== UNKNOWN.header,
    mayHaveSidecar: isCompressible || !isPacked || type === UNKNOWN.header,
  };
  byExtension.set(extension, contentType);
  return contentType;
}
